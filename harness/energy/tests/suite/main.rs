mod alignment;
mod attribution;
mod calibration;
mod image;
mod logs;
mod reduction;
mod synthetic;
mod trace_file;

#[track_caller]
fn assert_near(actual: f64, expected: f64, relative: f64) {
    let error = (actual - expected).abs();
    assert!(error <= relative * expected.abs(), "{actual} is not within {relative} of {expected}");
}
