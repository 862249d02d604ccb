//! The trait that `asm!` implements.

use alloc::string::String;
use core::fmt::Debug;

use crate::api::occurrence::Occurrence;
use crate::contract::code::Code;
use crate::contract::process::ProcessCode;
use crate::contract::pure::evaluation::Evaluation;
use crate::contract::pure::history::History;
use crate::contract::query_code::QueryCode;

/// A compiled machine. Only [`asm!`](crate::asm) implements it, on the machine's state type.
pub trait Program: Sized {
    /// A variant per external symbol, with its arguments.
    type Query: Clone + PartialEq + Debug;
    /// A variant per external symbol, with its value.
    type Reply: Clone + PartialEq + Debug;
    #[doc(hidden)]
    type Code: Code<Self> + QueryCode<Self> + ProcessCode<Self>;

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
        history.whole(self, |whole| crate::contract::pure::evaluation::successor(self, whole))
    }

    /// A query as the paper's tuple: its template, filled in, such as `⟨offer, 1⟩`.
    fn tuple(query: &Self::Query) -> String {
        alloc::format!("⟨{}⟩", Self::Code::spell(query))
    }
}

/// Whether some rule sends the symbol with `issue` and no reply location. A symbol that no rule
/// asks any more was saved by an earlier program, which may have issued it.
pub(crate) fn is_message<P: Program>(symbol: &str) -> bool {
    let mut terms = P::OCCURRENCES.iter().filter(|term| term.symbol() == symbol).peekable();
    terms.peek().is_none() || terms.any(|term| term.role.issued && term.reply_location().is_none())
}
