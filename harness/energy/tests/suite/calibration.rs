use eesmr_energy::{Calibration, CalibrationError, Limits, RailTrace, Reducer, Reference};
use eesmr_signal::{BoardSink, Samples};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::synthetic::{Meter, rng};

fn capture(current_a: f64, samples: usize, rng: &mut ChaCha8Rng) -> RailTrace {
    let values: Vec<f32> = (0..samples).map(|_| Meter::TYPICAL.read(current_a, rng)).collect();
    let mut reducer = Reducer::new(&[Limits::unipolar(2.4)]);
    reducer.samples(0, Samples::Uniform { start_s: 0.0, period_s: 1e-5, values: &values });
    reducer.finish().unwrap().rails.remove(0)
}

#[test]
fn the_uncertainty_of_a_fit_covers_the_truth_nineteen_times_in_twenty() {
    let (mut rng, mut covered) = (rng(1), [0; 3]);
    for _ in 0..400 {
        let stated_a = [1e-3, 20e-3];
        let captures = stated_a.map(|current_a| {
            let deviate = (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
            capture(current_a * (1.0 + deviate * 0.001 / 1.96), 400, &mut rng)
        });
        let point = |i: usize| Reference {
            current_a: stated_a[i],
            current_u95: 0.001,
            capture: &captures[i],
        };
        let fit = Calibration::fit([point(0), point(1)]).unwrap();
        for (count, current_a) in covered.iter_mut().zip([0.1e-3, 5e-3, 15e-3]) {
            let reading_v = Meter::TYPICAL.offset_v + Meter::TYPICAL.gain_v_per_a * current_a;
            let u95_a = (fit.gain_u95 * (current_a - fit.pivot_a))
                .hypot(fit.offset_u95_v / fit.gain_v_per_a);
            *count += usize::from((fit.current_a(reading_v) - current_a).abs() <= u95_a);
        }
    }
    assert!(covered.iter().all(|count| (368..=392).contains(count)), "{covered:?}");
}

#[test]
fn references_that_cannot_give_a_line_are_refused() {
    let error = |stated_a: [f64; 2], flowing_a: [f64; 2], samples| {
        let captures = flowing_a.map(|current_a| capture(current_a, samples, &mut rng(1)));
        let point = |i: usize| Reference {
            current_a: stated_a[i],
            current_u95: 0.001,
            capture: &captures[i],
        };
        Calibration::fit([point(0), point(1)]).unwrap_err()
    };
    let honest = |currents_a| error(currents_a, currents_a, 1000);
    assert_eq!(honest([0.0, 0.01]), CalibrationError::TooSmall { current_a: 0.0 });
    assert_eq!(honest([0.001, 0.03]), CalibrationError::Clipped { current_a: 0.03 });
    assert_eq!(honest([0.01, 0.01]), CalibrationError::NoResponse);
    assert_eq!(error([0.001, 0.01], [0.01, 0.001], 1000), CalibrationError::NoResponse);
    assert_eq!(
        error([0.001, 0.01], [0.001, 0.01], 5),
        CalibrationError::TooShort { current_a: 0.001 }
    );
}
