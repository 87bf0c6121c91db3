//! The exit codes, which users' scripts rely on.

use std::io::{self, ErrorKind};

use eesmr_model::Error as ModelError;
use eesmr_rack::{RackFault, Stop};
use eesmr_results::{FileError, Results, Status};
use eesmr_runner::Error as RunError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Passed = 0,
    VerdictFailed = 1,
    BadInput = 2,
    RackFault = 3,
    /// What a shell reports for Ctrl-C.
    Interrupted = 130,
}

impl Exit {
    /// A failed verdict outranks a rack fault, since running again will not mend it.
    pub fn of_results(results: &Results) -> Self {
        let any = |status| results.trials.iter().any(|trial| trial.status == status);
        if any(Status::Failed) {
            Self::VerdictFailed
        } else if any(Status::Error) {
            Self::RackFault
        } else {
            Self::Passed
        }
    }

    pub fn of_error(error: &anyhow::Error) -> Self {
        match error.downcast_ref() {
            Some(ModelError::File(file)) if is_full_disk(file) => return Self::RackFault,
            Some(ModelError::Output(cause)) if is_full(cause) => return Self::RackFault,
            _ => {}
        }
        match error.downcast_ref() {
            Some(RunError::Interrupted) => Self::Interrupted,
            Some(RunError::Rack(_) | RunError::NoRoom { .. }) => Self::RackFault,
            Some(RunError::File(file)) if is_full_disk(file) => Self::RackFault,
            _ if error.is::<RackFault>() || error.downcast_ref().is_some_and(is_full_disk) => {
                Self::RackFault
            }
            _ if error.is::<Stop>() || error.downcast_ref().is_some_and(is_full) => Self::RackFault,
            _ => Self::BadInput,
        }
    }
}

fn is_full_disk(error: &FileError) -> bool {
    matches!(error, FileError::Write { cause, .. } if is_full(cause))
}

fn is_full(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}
