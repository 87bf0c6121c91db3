//! Spreads the chunks of a file over the cores, and keeps their order.

use std::num::NonZero;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};

use crate::Error;

/// Reading and delivering are serial, so more threads than this only wait.
const MAX_THREADS: usize = 8;

/// Until `fetch` or `deliver` returns false: fills a chunk, works on it beside the other threads,
/// and delivers it in its turn. A chunk stays with one thread, and so in one core's cache.
pub(crate) fn run<Chunk: Default>(
    expected_chunks: u64,
    fetch: impl FnMut(&mut Chunk) -> Result<bool, Error> + Send,
    work: impl Fn(&mut Chunk) + Sync,
    deliver: impl FnMut(&mut Chunk) -> Result<bool, Error> + Send,
) -> Result<(), Error> {
    let input = Mutex::new((fetch, Some(0)));
    let output = Output {
        state: Mutex::new(Turn { deliver, ticket: 0, outcome: None }),
        changed: Condvar::new(),
    };
    let worker = || {
        let _wake_the_others = StopOnPanic(&output);
        let mut chunk = Chunk::default();
        while let Some((ticket, fetched)) = take_ticket(&input, &mut chunk) {
            if matches!(fetched, Ok(true)) {
                work(&mut chunk);
            }
            if !output.deliver_in_turn(ticket, fetched, &mut chunk) {
                break;
            }
        }
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
    thread::scope(|scope| {
        for _ in 1..expected_chunks.min(cores as u64) {
            spawn_on_another_core(scope, worker);
        }
        worker();
    });
    lock(&output.state).outcome.take().unwrap_or(Ok(()))
}

/// On a virtual machine, Linux often leaves a new thread on its parent's core for 10 ms, which is
/// the whole of a short read. So the thread steps off that core once, and is then free again.
#[cfg(target_os = "linux")]
fn spawn_on_another_core<'a>(scope: &'a Scope<'a, '_>, work: impl FnOnce() + Send + 'a) {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
    let parents = sched_getcpu();
    scope.spawn(move || {
        if let Some(all) = sched_getaffinity(None).ok().filter(|_| parents < CpuSet::MAX_CPU) {
            let mut others = all;
            others.unset(parents);
            // A refusal only costs time.
            _ = sched_setaffinity(None, &others);
            _ = sched_setaffinity(None, &all);
        }
        work();
    });
    thread::yield_now();
}

#[cfg(not(target_os = "linux"))]
fn spawn_on_another_core<'a>(scope: &'a Scope<'a, '_>, work: impl FnOnce() + Send + 'a) {
    scope.spawn(work);
}

fn take_ticket<Chunk>(
    input: &Mutex<(impl FnMut(&mut Chunk) -> Result<bool, Error>, Option<u64>)>,
    chunk: &mut Chunk,
) -> Option<(u64, Result<bool, Error>)> {
    let (fetch, next) = &mut *lock(input);
    let ticket = next.take()?;
    let fetched = fetch(chunk);
    *next = matches!(fetched, Ok(true)).then_some(ticket + 1);
    Some((ticket, fetched))
}

struct Output<D> {
    state: Mutex<Turn<D>>,
    changed: Condvar,
}

struct Turn<D> {
    deliver: D,
    ticket: u64,
    /// Set once the run is over.
    outcome: Option<Result<(), Error>>,
}

impl<D> Output<D> {
    fn deliver_in_turn<Chunk>(
        &self,
        ticket: u64,
        fetched: Result<bool, Error>,
        chunk: &mut Chunk,
    ) -> bool
    where
        D: FnMut(&mut Chunk) -> Result<bool, Error>,
    {
        let waiting = |turn: &mut Turn<D>| turn.ticket != ticket && turn.outcome.is_none();
        let mut turn = self
            .changed
            .wait_while(lock(&self.state), waiting)
            .unwrap_or_else(PoisonError::into_inner);
        if turn.outcome.is_none() {
            match fetched.and_then(|more| Ok(more && (turn.deliver)(chunk)?)) {
                Ok(true) => turn.ticket += 1,
                last => turn.outcome = Some(last.map(drop)),
            }
        }
        let goes_on = turn.outcome.is_none();
        drop(turn);
        self.changed.notify_all();
        goes_on
    }
}

/// Without this, a panic in a sink would leave the other threads waiting for their turn.
struct StopOnPanic<'a, D>(&'a Output<D>);

impl<D> Drop for StopOnPanic<'_, D> {
    fn drop(&mut self) {
        if thread::panicking() {
            lock(&self.0.state).outcome = Some(Ok(()));
            self.0.changed.notify_all();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
