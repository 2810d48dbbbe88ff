use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// The input cannot be read, or is over a limit.
    Invalid(String),
    /// A readable event contradicts the book, so an earlier one was missed. The text starts with a
    /// stable code.
    Contradiction(String),
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Invalid(text) | Self::Contradiction(text)) = self;
        out.write_str(text)
    }
}

impl std::error::Error for Error {}

macro_rules! invalid {
    ($($text:tt)*) => { $crate::Error::Invalid(format!($($text)*)) };
}

macro_rules! contradiction {
    ($($text:tt)*) => { $crate::Error::Contradiction(format!($($text)*)) };
}

pub(crate) use {contradiction, invalid};
