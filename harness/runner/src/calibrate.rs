//! Captures into reducers, and the two-point calibration of every sensor.

use std::time::Duration;

use eesmr_energy::{Calibration, Limits, Reducer, Reference, Trace};
use eesmr_rack::{Bench, Board, RackFault, RailSpec, Sinks, Stop};
use eesmr_rundir::RailRecord;
use eesmr_signal::BoardSink;

/// The reference currents, as shares of a sensor's range. Neither is zero, where the INA169 cuts off.
const POINTS: [f64; 2] = [0.1, 0.8];
/// That of a precision resistor.
const REFERENCE_TOLERANCE: f64 = 0.001;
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
    let mut sinks: Vec<_> =
        reducers.iter_mut().map(|reducer| Some(reducer.as_mut()? as &mut dyn BoardSink)).collect();
    let outcome = record(&mut sinks);
    let traces = reducers.into_iter().zip(boards).map(|(reducer, board)| {
        reducer.map(Reducer::finish).transpose().map_err(|error| sensor_fault(board, "", &error))
    });
    (outcome, traces.collect())
}

/// How to read each board's rails: calibrated now if the rack can do that alone, else nominal.
pub(crate) fn rails(bench: &mut dyn Bench, boards: &[Board]) -> Result<Vec<Vec<RailRecord>>, Stop> {
    let mut points = Vec::new();
    for share in POINTS {
        points.extend(capture_reference(bench, boards, share)?);
    }
    bench.set_reference(None);

    let record = |node: usize, index: usize| {
        let (rail, spec) = &boards[node].rails[index];
        let references = points.iter().zip(POINTS).filter_map(|(traces, share)| {
            let capture = traces[node].as_ref()?.rails.get(index)?;
            Some(Reference {
                current_a: reference_a(spec, share),
                current_u95: REFERENCE_TOLERANCE,
                capture,
            })
        });
        let fitted = <[_; 2]>::try_from(references.collect::<Vec<_>>()).ok().map(Calibration::fit);
        let fitted =
            fitted.transpose().map_err(|error| sensor_fault(&boards[node], rail.name(), &error))?;
        Ok(RailRecord {
            name: rail.name().into(),
            supply_v: spec.supply.0,
            supply_tolerance: spec.supply_tolerance.0,
            calibration: fitted.unwrap_or(nominal(spec)),
            calibrated: fitted.is_some(),
        })
    };
    let board =
        |node: usize| (0..boards[node].rails.len()).map(|index| record(node, index)).collect();
    (0..boards.len()).map(board).collect()
}

fn capture_reference(
    bench: &mut dyn Bench,
    boards: &[Board],
    share: f64,
) -> Result<Option<Vec<Option<Trace>>>, Stop> {
    if !bench.set_reference(Some(&|spec: &RailSpec| reference_a(spec, share))) {
        return Ok(None);
    }
    let (outcome, traces) = capture(boards, |sinks| {
        bench.arm(POINT_DURATION)?;
        let end = bench.now() + POINT_DURATION;
        while bench.now() < end {
            bench.wait(end)?;
            (0..boards.len()).try_for_each(|node| bench.receive(node).map(drop))?;
        }
        bench.stop(sinks)
    });
    outcome?;
    Ok(Some(traces?))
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

fn sensor_fault(board: &Board, rail: &str, error: &dyn std::error::Error) -> RackFault {
    RackFault {
        part: format!("the {rail} sensor of board {}", board.name).replace("  ", " "),
        node: None,
        cause: error.to_string(),
        remedy: "Check the sensor, and its entry in the rack file".into(),
    }
}
