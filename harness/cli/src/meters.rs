//! A rack's meters, of whatever drivers, as one.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use eesmr_experiment::Trial;
use eesmr_logic2::{Logic2, Settings};
use eesmr_rack::{
    Board, Clock, Driver, Meter, RackFault, RackSpec, Sinks, Stop, seat_working_boards,
};
use eesmr_results::FileError;
use eesmr_runner::{note, short_duration};

/// A trial's expected duration is a guess, so a buffer must hold this much of it,
const HEADROOM: f64 = 1.25;
/// and the time from arming to slot 0.
const LEAD_S: f64 = 15.0;

/// Each is given every node's sink, and serves those that are wired to it.
struct Meters(Vec<Box<dyn Meter>>);

/// The meters of these boards, of which the first is node 0.
pub fn open(spec: &RackSpec, boards: &[Board], clock: Clock) -> Result<Box<dyn Meter>, RackFault> {
    let open = |meter: usize| -> Result<Box<dyn Meter>, RackFault> {
        match spec.meters[meter].driver {
            Driver::Logic2 => {
                Ok(Box::new(Logic2::new(Settings::new(spec, meter, boards), clock.clone())))
            }
            Driver::Sigrok => eesmr_sigrok::open(spec, meter, boards),
        }
    };
    Ok(Box::new(Meters(in_use(spec, boards).map(open).collect::<Result<_, _>>()?)))
}

/// Refuses a rack whose Logic 2 or analyser is not there. A meter of spares alone may be.
pub fn check_present(spec: &RackSpec) -> Result<()> {
    let boards: Vec<Board> = spec.listed_boards.iter().filter(|it| !it.spare).cloned().collect();
    logic2_settings(spec, &boards).try_for_each(|settings| Logic2::check_present(&settings))?;
    let mut sigrok = in_use(spec, &boards).filter(|&it| spec.meters[it].driver == Driver::Sigrok);
    sigrok.try_for_each(|meter| Ok(eesmr_sigrok::open(spec, meter, &boards)?.arm(Duration::ZERO)?))
}

/// Refuses trials that a meter's buffer cannot hold, and warns if one may outlast it.
pub fn check_buffers(spec: &RackSpec, trials: &[Trial]) -> Result<()> {
    let mut uses = Vec::new();
    for trial in trials {
        let seats = seat_working_boards(trial, &spec.listed_boards, &[]).unwrap_or_default();
        let boards: Vec<_> = seats.iter().map(|&seat| spec.listed_boards[seat].clone()).collect();
        uses.extend(logic2_settings(spec, &boards).map(|settings| (trial, settings)));
    }
    // The worst, so that one change to the rack file is enough for this meter.
    let overflow = |duration_s: fn(&Trial) -> f64| {
        let shares = uses.iter().map(|it| ((duration_s(it.0) + LEAD_S) / it.1.buffer_s(), it));
        let (share, (trial, settings)) = shares.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let buffer_gb = f64::from(settings.buffer_mb) / 1e3;
        let holds = format!(
            "meter {}: its buffer of {buffer_gb} GB holds {} of {} analog channels at {} S/s",
            settings.name,
            short_duration(settings.buffer_s()),
            settings.channels().analog.len(),
            settings.analog_rate_hz,
        );
        (share > 1.0).then(|| (holds, *trial, (share * buffer_gb).ceil()))
    };
    let expected_s = |trial: &Trial| {
        (HEADROOM * trial.expected_duration().as_secs_f64()).min(trial.timeout.as_secs_f64())
    };
    if let Some((holds, trial, needed_gb)) = overflow(expected_s) {
        bail!(
            "{holds}, and trial {} needs about {}. Logic 2 would drop its start. Set the meter's \
             `buffer` to {needed_gb} GB if the computer has that much memory, wire fewer boards \
             to it, or shorten the trial",
            trial.id,
            short_duration(expected_s(trial) + LEAD_S),
        );
    }
    if let Some((holds, trial, needed_gb)) = overflow(|trial| trial.timeout.as_secs_f64()) {
        note(format!(
            "warning: {holds}. That is enough for trial {} as expected; should it run to its \
             timeout, it would need {needed_gb} GB, and give a verdict but no energy",
            trial.id
        ));
    }
    Ok(())
}

fn in_use(spec: &RackSpec, boards: &[Board]) -> impl Iterator<Item = usize> {
    let wirings = || boards.iter().filter_map(|board| board.wiring.as_ref());
    (0..spec.meters.len()).filter(move |&meter| wirings().any(|wiring| wiring.meter == meter))
}

fn logic2_settings(spec: &RackSpec, boards: &[Board]) -> impl Iterator<Item = Settings> {
    let meters = in_use(spec, boards).filter(|&meter| spec.meters[meter].driver == Driver::Logic2);
    meters.map(|meter| Settings::new(spec, meter, boards))
}

impl Meter for Meters {
    fn arm(&mut self, longest: Duration) -> Result<(), Stop> {
        self.0.iter_mut().try_for_each(|meter| meter.arm(longest))
    }

    fn drain(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        self.0.iter_mut().try_for_each(|meter| meter.drain(sinks))
    }

    fn halt(&mut self) -> Result<(), Stop> {
        self.0.iter_mut().try_for_each(|meter| meter.halt())
    }

    /// All halt first, or the last would fill its buffer while the others are read.
    fn stop(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        self.halt()?;
        self.0.iter_mut().try_for_each(|meter| meter.stop(sinks))
    }

    fn save_side_files(&mut self, folder: &Path) -> Result<(), FileError> {
        self.0.iter_mut().try_for_each(|meter| meter.save_side_files(folder))
    }
}
