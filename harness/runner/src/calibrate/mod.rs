//! Captures into reducers, and the two-point calibration of every sensor.

mod stored;

use std::f64::consts::SQRT_2;
use std::fmt::Display;
use std::time::Duration;

use eesmr_energy::{Calibration, Limits, Reducer, Reference, Trace};
use eesmr_rack::{Bench, Board, MeterSpec, RackFault, RackSpec, RailSpec, Sinks, Stop};
use eesmr_rundir::RailRecord;
use eesmr_signal::BoardSink;

pub use stored::Stored;

/// The reference currents, as shares of a sensor's range. Neither is zero, where the INA169 cuts off.
const POINTS: [f64; 2] = [0.1, 0.8];
/// That of a precision resistor.
const REFERENCE_TOLERANCE: f64 = 0.001;
/// Beyond this factor it is a wrong part, channel or reference current, and no tolerance.
const MOST_GAIN_ERROR: f64 = 1.6;
const POINT_DURATION: Duration = Duration::from_secs(2);

/// Gives `record` a sink for each metered board, and returns what they received.
pub(crate) fn capture<T>(
    boards: &[Board],
    record: impl FnOnce(&mut Sinks<'_>) -> T,
) -> (T, Result<Vec<Option<Trace>>, RackFault>) {
    let reducer = |board: &Board| {
        let limits: Vec<_> =
            board.rails.iter().map(|(_, spec)| Limits::unipolar(spec.ceiling_v())).collect();
        (!limits.is_empty()).then(|| Reducer::new(&limits))
    };
    let mut reducers: Vec<Option<Reducer>> = boards.iter().map(reducer).collect();
    let mut sinks: Vec<_> = reducers
        .iter_mut()
        .map(|reducer| Some(reducer.as_mut()? as &mut (dyn BoardSink + Send)))
        .collect();
    let outcome = record(&mut sinks);
    let traces = reducers.into_iter().enumerate().map(|(node, reducer)| {
        let trace = reducer.map(Reducer::finish).transpose();
        trace.map_err(|error| sensor_fault(boards, node, "its capture", &error))
    });
    (outcome, traces.collect())
}

/// How to read each board's rails: as stored, or else calibrated now if the rack can do that
/// alone, or else nominal.
pub(crate) fn rails(
    bench: &mut dyn Bench,
    boards: &[Board],
    (spec, stored): (&RackSpec, &Stored),
) -> Result<Vec<Vec<RailRecord>>, Stop> {
    let lacks =
        |board: &Board| (0..board.rails.len()).any(|i| stored.get(spec, board, i).is_none());
    let mut points = Vec::new();
    for share in POINTS.into_iter().filter(|_| boards.iter().any(lacks)) {
        if bench.set_reference(Some(&|spec: &RailSpec| reference_a(spec, share))) {
            points.push(capture_point(bench, boards)?);
        }
    }

    let record = |node: usize, index: usize| {
        let (rail, parts) = &boards[node].rails[index];
        let mut calibration = stored.get(spec, &boards[node], index);
        if let (None, [low, high]) = (calibration, &points[..]) {
            let [low_a, high_a] = POINTS.map(|share| reference_a(parts, share));
            let points = [(low_a, &low[..]), (high_a, &high[..])];
            calibration = Some(fit(boards, (node, index), points, REFERENCE_TOLERANCE)?);
        }
        let meter = boards[node].wiring.as_ref().map(|wiring| &spec.meters[wiring.meter]);
        let step_v = meter.map_or(0.0, MeterSpec::analog_step_v);
        Ok(RailRecord {
            name: rail.name().into(),
            supply_v: parts.supply.0,
            supply_tolerance: parts.supply_tolerance.0,
            calibration: with_rounding(calibration, parts, step_v),
            calibrated: calibration.is_some(),
        })
    };
    let board =
        |node: usize| (0..boards[node].rails.len()).map(|index| record(node, index)).collect();
    (0..boards.len()).map(board).collect()
}

/// Calibrates one rail of a bench's only board. On a rack that cannot apply a reference itself,
/// `ask` has a person apply about the current that it is given, and returns the one that flows,
/// which is known to within the fraction `tolerance`.
pub fn sensor<E: From<Stop>>(
    bench: &mut dyn Bench,
    (board, index): (&Board, usize),
    tolerance: f64,
    mut ask: impl FnMut(f64) -> Result<f64, E>,
) -> Result<Calibration, E> {
    let boards = std::slice::from_ref(board);
    let mut point = |share: f64| -> Result<_, E> {
        let wanted_a = reference_a(&board.rails[index].1, share);
        let applied = bench.set_reference(Some(&|spec: &RailSpec| reference_a(spec, share)));
        let current_a = if applied { wanted_a } else { ask(wanted_a)? };
        Ok((current_a, capture_point(bench, boards)?))
    };
    let ((low_a, low), (high_a, high)) = (point(POINTS[0])?, point(POINTS[1])?);
    Ok(fit(boards, (0, index), [(low_a, &low), (high_a, &high)], tolerance)?)
}

/// Captures the reference currents, and then takes them away.
fn capture_point(bench: &mut dyn Bench, boards: &[Board]) -> Result<Vec<Option<Trace>>, Stop> {
    let (outcome, traces) = capture(boards, |sinks| {
        bench.arm(POINT_DURATION)?;
        let end = bench.now() + POINT_DURATION;
        while bench.now() < end {
            bench.wait(end)?;
            (0..boards.len()).try_for_each(|node| bench.receive(node).map(drop))?;
        }
        bench.stop(sinks)
    });
    bench.set_reference(None);
    outcome?;
    Ok(traces?)
}

/// Each point is a current and the nodes' captures of it.
fn fit(
    boards: &[Board],
    (node, index): (usize, usize),
    points: [(f64, &[Option<Trace>]); 2],
    current_u95: f64,
) -> Result<Calibration, Stop> {
    let [low, high] = points.map(|(current_a, traces)| {
        Some(Reference {
            current_a,
            current_u95,
            capture: traces[node].as_ref()?.rails.get(index)?,
        })
    });
    let (rail, parts) = &boards[node].rails[index];
    let sensor = format!("its {} sensor", rail.name());
    let fault = |cause: &dyn Display| Stop::from(sensor_fault(boards, node, &sensor, cause));
    let (low, high) = low.zip(high).ok_or_else(|| fault(&"nothing was captured"))?;
    let calibration = Calibration::fit([low, high]).map_err(|error| fault(&error))?;
    let (found, stated) = (calibration.gain_v_per_a, parts.volts_per_amp());
    if !(1.0 / MOST_GAIN_ERROR..MOST_GAIN_ERROR).contains(&(found / stated)) {
        return Err(fault(&format!("its gain is {found:.3} V/A, and its parts give {stated:.3}")));
    }
    Ok(calibration)
}

fn reference_a(spec: &RailSpec, share: f64) -> f64 {
    share * spec.ceiling_v() / spec.volts_per_amp()
}

fn nominal(spec: &RailSpec) -> Calibration {
    Calibration {
        gain_v_per_a: spec.volts_per_amp(),
        shunt_u95: spec.shunt_tolerance.0,
        gain_u95: spec.gain_tolerance.0,
        offset_u95_v: spec.offset_tolerance.0 * spec.voltage_gain(),
        ..Calibration::IDENTITY
    }
}

/// The fitted or else the nominal calibration, with the doubt that a meter's steps add. A steady
/// current rounds the same way every time, and so did the references of a fit.
fn with_rounding(fitted: Option<Calibration>, spec: &RailSpec, step_v: f64) -> Calibration {
    let mut calibration = fitted.unwrap_or(nominal(spec));
    let mut rounding_u95_v = 0.95 * step_v / 2.0;
    if fitted.is_some() {
        rounding_u95_v *= SQRT_2;
        let range_v = (POINTS[1] - POINTS[0]) * spec.ceiling_v();
        calibration.gain_u95 = calibration.gain_u95.hypot(rounding_u95_v / range_v);
    }
    calibration.offset_u95_v = calibration.offset_u95_v.hypot(rounding_u95_v);
    calibration
}

fn sensor_fault(boards: &[Board], node: usize, what: &str, cause: &dyn Display) -> RackFault {
    RackFault {
        part: boards[node].part(),
        node: Some(node),
        cause: format!("{what}: {cause}"),
        remedy: "Check the sensor, and its entry in the rack file".into(),
    }
}
