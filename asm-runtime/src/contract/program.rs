//! The trait that `asm!` implements, and what the compiler found out about a program.

use alloc::string::String;
use core::fmt::{self, Debug, Display};

use crate::contract::code::Code;
use crate::pure::evaluation::Evaluation;
use crate::pure::history::History;

/// A compiled machine. Only [`asm!`](crate::asm) implements it, on the machine's state type.
pub trait Program: Sized {
    /// A variant per external symbol, with its arguments.
    type Query: Clone + PartialEq + Debug;
    /// A variant per external symbol, with its value.
    type Reply: Clone + PartialEq + Debug;
    #[doc(hidden)]
    type Code: Code<Self>;

    /// The machine's name.
    const NAME: &'static str;
    /// Every query term that `main` or a process can reach. A named rule counts once for each call.
    const OCCURRENCES: &'static [Occurrence];
    /// No step issues more queries than this. `None` if a range in the program is not constant.
    const QUERY_BOUND: Option<usize>;
    /// Whether every occurrence is blocking, so that no reply can be late.
    const PATIENT: bool = {
        let mut rest = Self::OCCURRENCES;
        while let [first, others @ ..] = rest {
            if !first.is_blocking() {
                break;
            }
            rest = others;
        }
        rest.is_empty()
    };

    /// What `history` causes and decides in this state. Changes nothing.
    fn evaluate(&self, history: &History<Self>) -> Evaluation<Self> {
        history.whole(self, |whole| Evaluation::of(self, whole))
    }

    /// The next state, if `history` succeeds. Replies are not written to their locations: in the
    /// paper that is the environment's work, and here it is the [`Machine`](crate::Machine)'s.
    fn successor(&self, history: &History<Self>) -> Option<Self>
    where
        Self: Clone,
    {
        history.whole(self, |whole| crate::pure::evaluation::successor(self, whole))
    }

    /// A query as the paper's tuple: its template, filled in, such as `⟨offer, 1⟩`.
    fn tuple(query: &Self::Query) -> String {
        alloc::format!("⟨{}⟩", Self::Code::spell(query))
    }
}

/// A place in the source of a machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Position {
    /// As [`file!`] gives it.
    pub file: &'static str,
    /// Counted from 1.
    pub line: u32,
    /// Counted from 1.
    pub column: u32,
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
    /// Under a timing guard, Kleene connective or quorum that another query can decide.
    pub raced: bool,
    /// The argument of an `issue` rule.
    pub issued: bool,
    /// A process pauses for it.
    pub awaited: bool,
    /// In a loop, where it can stand for several queries of one step.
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

/// A symbol that no rule asks any more was saved by an earlier program, which may have issued it.
pub(crate) fn is_message<P: Program>(symbol: &str) -> bool {
    let mut terms = P::OCCURRENCES.iter().filter(|term| term.symbol == symbol).peekable();
    terms.peek().is_none() || terms.any(|term| term.role.issued && term.reply_location.is_none())
}

/// Builds an [`Occurrence`].
pub struct QueryTerm(Occurrence);

pub const fn term(symbol: &'static str, line: u32, column: u32) -> QueryTerm {
    let role = Role { raced: false, issued: false, awaited: false, repeats: false };
    let position = Position { file: "", line, column };
    QueryTerm(Occurrence { symbol, reply_location: None, position, role })
}

impl QueryTerm {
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
    let (mut occurrences, mut index) = ([term("", 0, 0).0; N], 0);
    while index < N {
        occurrences[index] = terms[index].0;
        occurrences[index].position.file = file;
        index += 1;
    }
    occurrences
}

/// The number of queries, each given by the constant ranges `start..end` that it is asked over.
pub const fn bound(mut queries: &[&[(i128, i128)]]) -> Option<usize> {
    let mut total: i128 = 0;
    while let [ranges, rest @ ..] = queries {
        let (mut ranges, mut instances) = (*ranges, 1_i128);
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
