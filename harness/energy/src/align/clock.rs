//! The board's clock against the meter's.

/// A line is fitted to at most this many matches, over at most this long.
const PIECE_KNOTS: usize = 64;
const PIECE_US: u64 = 10_000_000;

/// Maps a board's time to the meter's, straight between matched boundaries.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClockMap {
    boots: Vec<Vec<Knot>>,
    /// Meter seconds in a board second.
    rate: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Knot {
    pub board_us: u64,
    pub meter_s: f64,
}

impl ClockMap {
    pub(super) fn new(boots: Vec<Vec<Knot>>) -> Self {
        let steps = boots.iter().flat_map(|knots| knots.windows(2)).map(|k| k[1].since(k[0]));
        // A step across an uncounted wrap says nothing of the rate.
        let steps = steps.filter(|(board_s, meter_s)| meter_s - board_s < 1.0 + 0.05 * board_s);
        let (board_s, meter_s) = steps.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        Self { boots, rate: if board_s > 0.0 && meter_s > 0.0 { meter_s / board_s } else { 1.0 } }
    }

    /// The meter's time of a [`Line`](crate::Line). `None` if the capture shows none of that boot.
    pub fn meter_s(&self, boot: usize, board_us: u64) -> Option<f64> {
        let knots = self.boots.get(boot)?;
        let next = knots.partition_point(|knot| knot.board_us <= board_us);
        let from = *knots.get(next.saturating_sub(1))?;
        let step = knots.get(next).filter(|_| next > 0).map(|to| to.since(from));
        let rate = step.map_or(self.rate, |(board_s, meter_s)| meter_s / board_s);
        Some(from.meter_s + rate * (board_us as f64 - from.board_us as f64) / 1e6)
    }

    pub(super) fn drift_ppm(&self) -> f64 {
        (self.rate.recip() - 1.0) * 1e6
    }

    /// The distances of the edges from lines fitted piece by piece: root mean square, and largest.
    pub(super) fn residuals_s(&self) -> (f64, f64) {
        let (mut squares, mut freedom, mut largest_s) = (0.0, 0, 0.0f64);
        for mut knots in self.boots.iter().map(Vec::as_slice) {
            while let Some(&first) = knots.first() {
                let is_near = |knot: &&Knot| {
                    knot.board_us.abs_diff(first.board_us) <= PIECE_US
                        && knot.meter_s - first.meter_s <= 2.0 * PIECE_US as f64 / 1e6
                };
                let length = knots.iter().take(PIECE_KNOTS).take_while(is_near).count();
                let piece;
                (piece, knots) = knots.split_at(length);
                freedom += length.saturating_sub(2);
                for residual_s in residuals_s(piece) {
                    squares += residual_s * residual_s;
                    largest_s = largest_s.max(residual_s.abs());
                }
            }
        }
        ((squares / freedom.max(1) as f64).sqrt(), largest_s)
    }
}

impl Knot {
    /// Seconds on the board's clock and on the meter's.
    fn since(self, earlier: Self) -> (f64, f64) {
        ((self.board_us as f64 - earlier.board_us as f64) / 1e6, self.meter_s - earlier.meter_s)
    }
}

fn residuals_s(piece: &[Knot]) -> impl Iterator<Item = f64> {
    let points = || piece.iter().map(|knot| knot.since(piece[0]));
    let count = piece.len() as f64;
    let mean = points().fold((0.0, 0.0), |sum, (x, y)| (sum.0 + x / count, sum.1 + y / count));
    let centred = move || points().map(move |(x, y)| (x - mean.0, y - mean.1));
    let (xx, xy) = centred().fold((0.0, 0.0), |sum, (x, y)| (sum.0 + x * x, sum.1 + x * y));
    let slope = if xx > 0.0 { xy / xx } else { 1.0 };
    centred().map(move |(x, y)| y - slope * x)
}
