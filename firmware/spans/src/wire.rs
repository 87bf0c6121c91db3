//! The frame that describes a boundary. The board encodes it and the host decodes it.
//!
//! A frame stands alone: it gives the whole state after its boundary, what the boundary replaced,
//! and the time of the boundary before. So one lost frame is rebuilt from the next, and a longer
//! loss costs only the time that it covers.
//!
//! | Bytes | Field (little-endian) |
//! |---|---|
//! | 1 | bits 0-2 event, bit 3 too deep, bits 4-5 radio |
//! | 1 | changes of radio state (bits 0-3) and of phase (bits 4-7) |
//! | 2 | sequence number |
//! | 6 | time, µs |
//! | 4 | time since the previous boundary, µs |
//! | 2 | phase, or 0 |
//! | 0-8 | the event's fields |
//! | 2 each | open spans, outermost first |
//! | 2 | CRC-16/IBM-3740 of the above |

/// The defmt format string that carries a frame. Its number changes if the layout does.
pub const FORMAT: &str = "eesmr-spans/1 {=[u8]:x}";
/// How deep spans nest.
pub const MAX_DEPTH: usize = 8;
/// The longest frame.
pub const MAX_BYTES: usize = 16 + 8 + 2 * MAX_DEPTH + 2;

static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740);

/// The index of a name in the image's defmt table. Make one with [`name!`](crate::name).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub u16);

impl Name {
    // defmt's linker script keeps its indices below these.
    pub const SLEEP_REFERENCE: Self = Self(0xffff);
    pub const EMPTY_SPAN: Self = Self(0xfffe);
}

/// What the radio is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Radio {
    #[default]
    Off,
    Tx,
    Rx,
}

/// The open spans.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stack {
    // Unused places hold the default, so that equal stacks compare equal.
    names: [Name; MAX_DEPTH],
    depth: u8,
}

/// Where the firmware is in each of the three cuts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct State {
    pub stack: Stack,
    pub radio: Radio,
    pub phase: Option<Name>,
}

/// What happened at a boundary, with what is needed to undo it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// The first boundary after a reset.
    Start,
    /// The innermost span opened.
    Enter,
    /// A span closed, which had `depth` spans around it.
    Exit {
        name: Name,
        depth: u8,
    },
    Radio {
        before: Radio,
    },
    Phase {
        before: Option<Name>,
    },
    /// One edge of a run id.
    RunId(u64),
    /// Nothing changed.
    Tick,
}

/// One edge of the marker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Boundary {
    /// Counts boundaries from the reset, and wraps.
    pub sequence: u16,
    /// The board's clock, with its wraps counted.
    pub time_us: u64,
    pub since_previous_us: u32,
    pub event: Event,
    pub after: State,
    /// With `phase_changes`, tells which cuts a run of lost frames left alone.
    pub radio_changes: u8,
    pub phase_changes: u8,
    /// Some span so far was too deep to mark.
    pub too_deep: bool,
}

impl Stack {
    /// Outermost first.
    pub fn names(&self) -> &[Name] {
        &self.names[..usize::from(self.depth)]
    }

    /// Returns false, and changes nothing, if the stack is full or has no such place.
    pub(crate) fn insert(&mut self, place: usize, name: Name) -> bool {
        let depth = usize::from(self.depth);
        if depth == MAX_DEPTH || place > depth {
            return false;
        }
        for index in (place..depth).rev() {
            self.names[index + 1] = self.names[index];
        }
        self.names[place] = name;
        self.depth += 1;
        true
    }

    pub(crate) fn remove(&mut self, place: usize) {
        self.depth -= 1;
        for index in place..usize::from(self.depth) {
            self.names[index] = self.names[index + 1];
        }
        self.names[usize::from(self.depth)] = Name::default();
    }
}

impl Boundary {
    /// The change counters wrap here.
    pub const CHANGES_MODULUS: u8 = 16;

    /// The state that this boundary ended. `None` if its event cannot have led to its state.
    pub fn before(&self) -> Option<State> {
        let mut state = self.after;
        match self.event {
            Event::Start | Event::RunId(_) | Event::Tick => {}
            Event::Enter => state.stack.remove(state.stack.names().len().checked_sub(1)?),
            Event::Exit { name, depth } => state.stack.insert(depth.into(), name).then_some(())?,
            Event::Radio { before } => state.radio = before,
            Event::Phase { before } => state.phase = before,
        }
        Some(state)
    }

    pub fn encode<'a>(&self, buffer: &'a mut [u8; MAX_BYTES]) -> &'a [u8] {
        let (tag, fields, field_bytes) = match self.event {
            Event::Start => (0, 0, 0),
            Event::Enter => (1, 0, 0),
            Event::Exit { name, depth } => (2, u64::from(name.0) | u64::from(depth) << 16, 3),
            Event::Radio { before } => (3, before as u64, 1),
            Event::Phase { before } => (4, before.unwrap_or_default().0.into(), 2),
            Event::RunId(run_id) => (5, run_id, 8),
            Event::Tick => (6, 0, 0),
        };
        buffer[0] = tag | u8::from(self.too_deep) << 3 | (self.after.radio as u8) << 4;
        buffer[1] = self.radio_changes | self.phase_changes << 4;
        buffer[2..4].copy_from_slice(&self.sequence.to_le_bytes());
        buffer[4..10].copy_from_slice(&self.time_us.to_le_bytes()[..6]);
        buffer[10..14].copy_from_slice(&self.since_previous_us.to_le_bytes());
        buffer[14..16].copy_from_slice(&self.after.phase.unwrap_or_default().0.to_le_bytes());
        buffer[16..24].copy_from_slice(&u64::to_le_bytes(fields));
        let mut length = 16 + field_bytes;
        for name in self.after.stack.names() {
            buffer[length..length + 2].copy_from_slice(&name.0.to_le_bytes());
            length += 2;
        }
        let checksum = CRC.checksum(&buffer[..length]);
        buffer[length..length + 2].copy_from_slice(&checksum.to_le_bytes());
        &buffer[..length + 2]
    }

    /// `None` if the frame is damaged.
    pub fn decode(frame: &[u8]) -> Option<Self> {
        let (body, checksum) = frame.split_last_chunk()?;
        if CRC.checksum(body) != u16::from_le_bytes(*checksum) {
            return None;
        }
        let mut reader = Reader(body);
        let (flags, changes) = (reader.number(1)? as u8, reader.number(1)? as u8);
        let (sequence, time_us) = (reader.number(2)? as u16, reader.number(6)?);
        let (since_previous_us, phase) = (reader.number(4)? as u32, reader.phase()?);
        let event = reader.event(flags & 7)?;
        let boundary = Self {
            sequence,
            time_us,
            since_previous_us,
            event,
            after: State { stack: reader.stack()?, radio: radio(flags >> 4)?, phase },
            radio_changes: changes & 0xf,
            phase_changes: changes >> 4,
            too_deep: flags & 8 != 0,
        };
        (u64::from(since_previous_us) <= time_us && boundary.before().is_some()).then_some(boundary)
    }
}

fn radio(code: u8) -> Option<Radio> {
    [Radio::Off, Radio::Tx, Radio::Rx].get(usize::from(code)).copied()
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn number(&mut self, bytes: usize) -> Option<u64> {
        let field = self.0.split_off(..bytes)?;
        Some(field.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn name(&mut self) -> Option<Name> {
        Some(Name(self.number(2)? as u16))
    }

    fn phase(&mut self) -> Option<Option<Name>> {
        self.name().map(|name| (name.0 != 0).then_some(name))
    }

    fn event(&mut self, tag: u8) -> Option<Event> {
        Some(match tag {
            0 => Event::Start,
            1 => Event::Enter,
            2 => Event::Exit { name: self.name()?, depth: self.number(1)? as u8 },
            3 => Event::Radio { before: radio(self.number(1)? as u8)? },
            4 => Event::Phase { before: self.phase()? },
            5 => Event::RunId(self.number(8)?),
            6 => Event::Tick,
            _ => return None,
        })
    }

    fn stack(&mut self) -> Option<Stack> {
        let mut stack = Stack::default();
        while !self.0.is_empty() {
            stack.insert(stack.names().len(), self.name()?).then_some(())?;
        }
        Some(stack)
    }
}
