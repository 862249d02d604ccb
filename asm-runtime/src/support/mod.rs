//! The pieces from which generated code is put together.

pub mod arithmetic;
mod asker;
mod code;
mod index;
mod operand;
mod quorum;
mod term;
mod unwind;
mod wants;

pub use asker::{Asker, Asking};
pub(crate) use code::{BuffersOf, ExchangeOf, HomeOf, LayoutOf, LocationOf, SlotsOf, UpdatesOf};
pub use code::{Code, Mode};
pub use index::indexed;
pub use operand::{
    Compare, Defined, Lift, Read, SameTemplate, force, hashable, operand, replied, same_argument,
    same_template, typed, wrong_variant,
};
pub use quorum::Quorum;
pub use term::{Needs, Term, Timing};
pub use unwind::{catch, collect, throw};
pub(crate) use wants::{Arena, Want};
pub use wants::{Few, Many};

/// Marks the path that calls it as rare.
#[cold]
#[inline(always)]
pub(crate) fn unlikely() {}
