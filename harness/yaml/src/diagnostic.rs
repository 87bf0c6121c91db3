use std::fmt;
use std::path::{Path, PathBuf};

const EXCERPT_CHARS: usize = 160;

/// What is wrong in a file, where, and how to mend it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic(Box<Parts>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Parts {
    path: PathBuf,
    cause: String,
    fix: String,
    excerpt: Option<Excerpt>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Excerpt {
    line: usize,
    column: usize,
    text: String,
}

impl Diagnostic {
    /// An error in a file as a whole.
    pub fn new(path: &Path, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        let (path, cause, fix) = (path.to_owned(), cause.into(), fix.into());
        Self(Box::new(Parts { path, cause, fix, excerpt: None }))
    }

    pub(crate) fn at(mut self, source: &str, (line, column): (usize, usize)) -> Self {
        let text = source.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let text = text.chars().take(EXCERPT_CHARS).map(printable).collect();
        self.0.excerpt = Some(Excerpt { line, column, text });
        self
    }

    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.line)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts { path, cause, fix, excerpt } = &*self.0;
        match excerpt {
            None => writeln!(f, "{}: {cause}", path.display())?,
            Some(Excerpt { line, column, text }) => {
                writeln!(f, "{}:{line}:{column}: {cause}", path.display())?;
                writeln!(f, "{line:>5} | {text}")?;
                writeln!(f, "      | {:>1$}", "^", column.min(&EXCERPT_CHARS))?;
            }
        }
        write!(f, "  fix: {fix}")
    }
}

impl std::error::Error for Diagnostic {}
