//! What is to happen, in the order of time and then of scheduling.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

/// A message goes to several hearers at one instant, so the heap holds runs of entries.
pub struct Agenda<T> {
    /// When each run is due, and its next entry.
    runs: BinaryHeap<Reverse<(u64, usize)>>,
    entries: Vec<Entry<T>>,
    /// When the last entry is due, unless it has been taken.
    last_us: Option<u64>,
}

struct Entry<T> {
    item: Option<T>,
    ends_run: bool,
}

impl<T> Agenda<T> {
    pub fn new() -> Self {
        let (runs, entries) = (BinaryHeap::with_capacity(64), Vec::with_capacity(512));
        Self { runs, entries, last_us: None }
    }

    pub fn next_us(&self) -> Option<u64> {
        self.runs.peek().map(|&Reverse((due_us, _))| due_us)
    }

    pub fn push(&mut self, due_us: u64, item: T) {
        match self.entries.last_mut().filter(|_| self.last_us == Some(due_us)) {
            Some(last) => last.ends_run = false,
            None => self.runs.push(Reverse((due_us, self.entries.len()))),
        }
        self.entries.push(Entry { item: Some(item), ends_run: true });
        self.last_us = Some(due_us);
    }

    /// Takes the next entry, which is `None` if it was cancelled.
    pub fn pop(&mut self) -> Option<T> {
        let mut run = self.runs.peek_mut()?;
        let place = run.0.1;
        let item = self.entries[place].item.take();
        if self.entries[place].ends_run {
            PeekMut::pop(run);
        } else {
            run.0.1 += 1;
            drop(run);
        }
        if place + 1 == self.entries.len() {
            self.last_us = None;
        }
        if self.runs.is_empty() {
            self.entries.clear();
        }
        item
    }

    pub fn cancel(&mut self, is_cancelled: impl Fn(&T) -> bool) {
        let first = self.runs.iter().map(|&Reverse((_, place))| place).min().unwrap_or(0);
        for entry in &mut self.entries[first..] {
            entry.item.take_if(|item| is_cancelled(item));
        }
    }
}
