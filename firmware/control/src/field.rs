//! The values in an [`Event`](crate::Event), as text.

use core::fmt;

use eesmr_consensus::{BlameReason, Hash, RoleKind, TrickKind};
use eesmr_link::Counters;

pub(crate) trait Field: Copy {
    fn read(text: &str) -> Option<Self>;
    fn show(self, f: &mut fmt::Formatter<'_>) -> fmt::Result;

    #[cfg(feature = "defmt")]
    type Logged;
    /// What goes to defmt, which the decoder turns into the text of [`show`](Self::show).
    #[cfg(feature = "defmt")]
    fn logged(self) -> Self::Logged;
}

pub(crate) struct Shown<T>(pub T);

impl<T: Field> fmt::Display for Shown<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.show(f)
    }
}

macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Field for $type {
            fn read(text: &str) -> Option<Self> {
                text.parse().ok()
            }

            fn show(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self, f)
            }

            #[cfg(feature = "defmt")]
            type Logged = Self;
            #[cfg(feature = "defmt")]
            fn logged(self) -> Self {
                self
            }
        }
    )*};
}

macro_rules! words {
    ($type:ty { $($variant:ident = $word:expr),* $(,)? }) => {
        impl Field for $type {
            fn read(text: &str) -> Option<Self> {
                [$(($word, Self::$variant)),*].into_iter().find(|(word, _)| *word == text).map(|found| found.1)
            }

            fn show(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $word),* })
            }

            #[cfg(feature = "defmt")]
            type Logged = &'static str;
            #[cfg(feature = "defmt")]
            fn logged(self) -> &'static str {
                match self { $(Self::$variant => $word),* }
            }
        }
    };
}

plain!(u8, u32, u64, BlockHash);

words!(BlameReason {
    NoProgress = "no-progress",
    Equivocation = "equivocation",
    BadProposal = "bad-proposal",
});

words!(RoleKind {
    Silent = "silent",
    Equivocate = "equivocate",
    Crash = "crash",
    LateEquivocate = "late-equivocate",
    Withhold = "withhold",
    Fork = "fork",
    FalseBlame = "false-blame",
    Forge = "forge",
    Replay = "replay",
    Flood = "flood",
    Mislabel = "mislabel",
});

impl Field for TrickKind {
    fn read(text: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == text)
    }

    fn show(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }

    #[cfg(feature = "defmt")]
    type Logged = &'static str;
    #[cfg(feature = "defmt")]
    fn logged(self) -> &'static str {
        self.name()
    }
}

macro_rules! counters {
    ($($variant:ident = $field:ident),* $(,)?) => {
        /// A field of [`Counters`], which it is written as.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Counter {
            $($variant),*
        }

        impl Counter {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => stringify!($field)),* }
            }

            pub fn of(self, counters: &Counters) -> u32 {
                match self { $(Self::$variant => counters.$field),* }
            }
        }

        words!(Counter { $($variant = stringify!($field)),* });
    };
}

counters! {
    MessagesSent = messages_sent,
    FragmentsSent = fragments_sent,
    BeaconsSent = beacons_sent,
    MessagesReceived = messages_received,
    FragmentsReceived = fragments_received,
    BeaconsReceived = beacons_received,
    IncompleteMessages = incomplete_messages,
    OverflowedMessages = overflowed_messages,
    HeldSkips = held_skips,
    UnheardSlots = unheard_slots,
    RejectedAdverts = rejected_adverts,
    LateSteps = late_steps,
}

/// A block's hash, written as 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockHash(pub Hash);

impl fmt::Display for BlockHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl core::str::FromStr for BlockHash {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut hash = Hash::default();
        hex::decode_to_slice(text, &mut hash).map(|()| Self(hash))
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for BlockHash {
    fn format(&self, f: defmt::Formatter<'_>) {
        let halves = self.0.as_chunks().0;
        let [high, low] = [halves[0], halves[1]].map(u128::from_be_bytes);
        defmt::write!(f, "{=u128:032x}{=u128:032x}", high, low);
    }
}
