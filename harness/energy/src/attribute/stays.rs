//! Reads the marks as stays: each instance of a span or of a radio state, from the log alone.

use eesmr_spans::wire::{Event, Name, Radio, Stack};

use crate::marks::{Mark, Marks};

/// What a stay is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Label {
    Span(Name),
    RadioTx,
    RadioRx,
}

#[derive(Debug, Clone, Copy)]
pub struct Stay {
    pub label: Label,
    pub depth: usize,
    /// The mark that began it, unless lost frames hide that.
    pub start: Option<usize>,
    /// The mark that ended it. One past the last mark means that it outlasted the log.
    pub end: Option<usize>,
}

/// Whose time a stretch is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Idle,
    /// Half a `usize`, since each stretch has one, and memory runs out long before it does.
    Stay(u32),
}

/// One cut of the log.
#[derive(Debug, Default)]
pub struct Stays {
    pub all: Vec<Stay>,
    /// For each stretch. `None` where lost frames hide it.
    pub owners: Vec<Option<Owner>>,
    /// Indices into `all`, outermost first.
    open: Vec<usize>,
}

impl Label {
    /// The spans that measure the harness itself. Their time belongs to whatever is around them.
    pub fn is_reserved(self) -> bool {
        matches!(self, Self::Span(Name::SLEEP_REFERENCE | Name::EMPTY_SPAN))
    }
}

impl Stays {
    pub fn of_spans(marks: &Marks) -> Self {
        let labels = |stack: Stack| stack.names().iter().copied().map(Label::Span).collect();
        Self::new(marks, |mark| (mark.since_previous.stack, mark.after.stack), labels)
    }

    pub fn of_radio(marks: &Marks) -> Self {
        let labels = |radio: Radio| match radio {
            Radio::Off => vec![],
            Radio::Tx => vec![Label::RadioTx],
            Radio::Rx => vec![Label::RadioRx],
        };
        let mut stays =
            Self::new(marks, |mark| (mark.since_previous.radio, mark.after.radio), labels);
        // A span cut short would spoil a mean, but a radio left on must not go unnoticed.
        if let Some(&stay) = stays.open.first() {
            stays.all[stay].end = Some(marks.all.len());
        }
        stays
    }

    fn new<T: Copy + PartialEq>(
        marks: &Marks,
        cut: impl Fn(&Mark) -> (Option<T>, T),
        labels: impl Fn(T) -> Vec<Label>,
    ) -> Self {
        let (mut stays, mut present) = (Self::default(), None);
        for (index, mark) in marks.all.iter().enumerate() {
            let (before, after) = cut(mark);
            if before != present {
                stays.lose_track(&before.map(&labels).unwrap_or_default());
            }
            stays.owners.push(before.map(|_| stays.owner()));
            match before {
                Some(before) if before == after => {}
                Some(_) => stays.change(index, mark.event, &labels(after)),
                None => stays.lose_track(&labels(after)),
            }
            present = Some(after);
        }
        stays.owners.push(Some(stays.owner()));
        stays
    }

    fn owner(&self) -> Owner {
        let innermost = self.open.iter().rfind(|&&stay| !self.all[stay].label.is_reserved());
        innermost.map_or(Owner::Idle, |&stay| Owner::Stay(stay as u32))
    }

    /// Leaves the open stays without an end, and opens these without a start.
    fn lose_track(&mut self, labels: &[Label]) {
        self.open.clear();
        labels.iter().for_each(|&label| self.begin(label, None));
    }

    fn change(&mut self, mark: usize, event: Option<Event>, labels: &[Label]) {
        let kept = self.open.iter().zip(labels).take_while(|(s, l)| self.all[**s].label == **l);
        let place = match event {
            Some(Event::Exit { depth, .. }) => depth.into(),
            _ => kept.count(),
        };
        if place < self.open.len() {
            self.all[self.open.remove(place)].end = Some(mark);
        }
        if let Some(&label) = labels.get(self.open.len()) {
            self.begin(label, Some(mark));
        }
        if !self.open.iter().map(|&stay| self.all[stay].label).eq(labels.iter().copied()) {
            self.lose_track(labels);
        }
    }

    fn begin(&mut self, label: Label, start: Option<usize>) {
        self.all.push(Stay { label, depth: self.open.len(), start, end: None });
        self.open.push(self.all.len() - 1);
    }
}
