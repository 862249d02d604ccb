//! What the compiler found out about the query terms of a program.

use core::fmt::{self, Display};

/// A place in the source of a machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Position {
    /// The file, as [`file!`] gives it.
    pub file: &'static str,
    /// The line, counted from 1.
    pub line: u32,
    /// The column, counted from 1.
    pub column: u32,
}

pub const fn at(file: &'static str, line: u32, column: u32) -> Position {
    Position { file, line, column }
}

impl Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

/// One query term in a program's text: a possible origin of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    symbol: &'static str,
    reply_location: Option<&'static str>,
    position: Position,
    pub(crate) role: Role,
}

/// Where an occurrence stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Role {
    /// Whether it is under a timing guard, Kleene connective or quorum that another query can
    /// decide.
    pub raced: bool,
    /// Whether it is the argument of an `issue` rule.
    pub issued: bool,
    /// Whether a process pauses for it.
    pub awaited: bool,
    /// Whether it is in a loop, where it can stand for several queries of one step.
    pub repeats: bool,
}

impl Occurrence {
    /// The external symbol.
    pub const fn symbol(&self) -> &'static str {
        self.symbol
    }

    /// The dynamic symbol in its `[=: ]`, if it has one.
    pub const fn reply_location(&self) -> Option<&'static str> {
        self.reply_location
    }

    /// Where it is written.
    pub const fn position(&self) -> Position {
        self.position
    }

    /// Whether a step that issues this query cannot end without the reply.
    /// `false` means that it possibly can.
    pub const fn is_blocking(&self) -> bool {
        !self.role.raced && !self.role.issued && !self.role.awaited
    }
}

/// Builds an [`Occurrence`].
pub struct QueryTerm(Occurrence);

pub const fn term(symbol: &'static str, line: u32, column: u32) -> QueryTerm {
    let position = at("", line, column);
    let role = Role { raced: false, issued: false, awaited: false, repeats: false };
    QueryTerm(Occurrence { symbol, reply_location: None, position, role })
}

impl QueryTerm {
    /// For a term that may stand in another file than its machine.
    pub const fn in_file(mut self, file: &'static str) -> Self {
        self.0.position.file = file;
        self
    }

    pub const fn raced(mut self) -> Self {
        self.0.role.raced = true;
        self
    }

    pub const fn issued(mut self) -> Self {
        self.0.role.issued = true;
        self
    }

    pub const fn awaited(mut self) -> Self {
        self.0.role.awaited = true;
        self
    }

    pub const fn repeats(mut self) -> Self {
        self.0.role.repeats = true;
        self
    }

    pub const fn to(mut self, reply_location: &'static str) -> Self {
        self.0.reply_location = Some(reply_location);
        self
    }
}

pub const fn occurrences<const N: usize>(
    file: &'static str,
    terms: [QueryTerm; N],
) -> [Occurrence; N] {
    let mut occurrences = [term("", 0, 0).0; N];
    let mut index = 0;
    while index < N {
        occurrences[index] = terms[index].0;
        if occurrences[index].position.file.is_empty() {
            occurrences[index].position.file = file;
        }
        index += 1;
    }
    occurrences
}

/// The number of queries, each given by the constant ranges `start..end` that it is asked over.
pub const fn bound(mut queries: &[&[(i128, i128)]]) -> Option<usize> {
    let mut total: i128 = 0;
    while let [ranges, rest @ ..] = queries {
        let mut ranges = *ranges;
        let mut instances = 1_i128;
        while let [(start, end), inner @ ..] = ranges {
            let len = if *end > *start { end.saturating_sub(*start) } else { 0 };
            instances = instances.saturating_mul(len);
            ranges = inner;
        }
        total = total.saturating_add(instances);
        queries = rest;
    }
    if total > usize::MAX as i128 { None } else { Some(total as usize) }
}
