//! Locations and updates in printable form.

use alloc::format;
use alloc::string::String;
use core::fmt::{self, Debug, Display};

/// A dynamic symbol and its arguments. Prints as `x` or `f(1, "a")`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    symbol: &'static str,
    arguments: String,
}

impl Location {
    /// The dynamic symbol.
    pub fn symbol(&self) -> &'static str {
        self.symbol
    }

    /// The `Debug` text of the arguments, with commas between; empty if there are none.
    pub fn arguments(&self) -> &str {
        &self.arguments
    }
}

impl Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.arguments() {
            "" => f.write_str(self.symbol),
            arguments => write!(f, "{}({arguments})", self.symbol),
        }
    }
}

/// A location and its new value. Prints as `f(1) := 2`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Update {
    location: Location,
    value: String,
}

impl Update {
    pub(crate) fn new(location: Location, value: String) -> Self {
        Self { location, value }
    }

    /// Where the value goes.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The `Debug` text of the value.
    pub fn value(&self) -> &str {
        &self.value
    }
}

impl Display for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} := {}", self.location, self.value)
    }
}

/// A dynamic symbol's name and arity.
#[derive(Clone, Copy)]
pub struct Symbol(pub &'static str, pub usize);

impl Symbol {
    /// `key` is `()`, the one argument, or a tuple of several.
    pub fn at(self, key: &dyn Debug) -> Location {
        let Self(symbol, arity) = self;
        let mut arguments = format!("{key:?}");
        if arity != 1 {
            arguments.pop();
            arguments.remove(0);
        }
        Location { symbol, arguments }
    }
}
