//! The one thread that calls libsigrok, whose drivers keep their state in globals and whose calls
//! have no deadlines.

use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;
use std::{ptr, thread};

use glib_sys::{GTRUE, g_main_context_iteration, g_main_context_wakeup};

use super::Trouble;
use super::library::Library;

type Job = Box<dyn FnOnce(&mut Library) + Send>;

static JOBS: LazyLock<Sender<Job>> = LazyLock::new(|| {
    let (sender, jobs) = mpsc::channel::<Job>();
    thread::spawn(move || {
        let mut library = Library::default();
        loop {
            jobs.try_iter().for_each(|job| job(&mut library));
            // SAFETY: null is GLib's default context, on which the sessions run.
            unsafe { g_main_context_iteration(ptr::null_mut(), GTRUE) };
        }
    });
    sender
});

pub(super) fn call(
    timeout: Duration,
    job: impl FnOnce(&mut Library) -> Result<(), Trouble> + Send + 'static,
) -> Result<(), Trouble> {
    let (reply, outcome) = mpsc::channel();
    JOBS.send(Box::new(move |library| _ = reply.send(job(library)))).ok();
    // SAFETY: any thread may wake a context.
    unsafe { g_main_context_wakeup(ptr::null_mut()) };
    outcome.recv_timeout(timeout).unwrap_or_else(|_| {
        Err(Trouble::new("libsigrok does not answer", "Replug the device, and use --resume"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_that_hangs_is_given_up() {
        let (_release, held) = mpsc::channel::<()>();
        let hang = move |_: &mut Library| held.recv().or(Ok(()));
        assert!(call(Duration::from_millis(20), hang).unwrap_err().cause.contains("not answer"));
    }
}
