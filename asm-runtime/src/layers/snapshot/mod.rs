//! `Serialize` and `Deserialize` for a whole machine.

mod envelope;
#[allow(missing_docs)]
pub mod error;
#[allow(missing_docs)]
pub mod hosting;
pub mod json;
mod load;
mod migrate;
mod parcel;
mod points;
mod processes;
mod save;
mod saved;
mod signatures;
#[allow(missing_docs)]
pub mod symbols;
#[allow(missing_docs)]
pub mod text;
mod traits;
mod version_1;
mod version_2;

use alloc::string::String;
use std::panic::catch_unwind;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::api::link_error::LinkError;
use crate::contract::observer::Observer;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::LocationOf;
use crate::machine::Machine;
use error::Outcome;
pub use error::{RestoreError, RestoreErrorKind};
use load::RunningStep;
pub use parcel::Parcel;
use symbols::{Loader, Saver};
use text::Writer;

#[doc(hidden)]
pub type Written = Result<(), text::Error>;

/// A program whose [`Machine`] implements `Serialize` and `Deserialize`. `#[asm(snapshot)]` on the
/// machine implements it.
///
/// *Needs the feature `serde`.*
#[diagnostic::on_unimplemented(
    message = "a machine of `{Self}` cannot be saved or restored",
    note = "put `#[asm(snapshot)]` before `machine`"
)]
pub trait Persist: Program {
    /// Each external symbol's name and declaration.
    #[doc(hidden)]
    const EXTERNALS: &'static [(&'static str, &'static str)];

    #[doc(hidden)]
    fn save_state(state: &Self, saver: &mut Saver) -> Written;
    #[doc(hidden)]
    fn load_state(loader: &mut Loader<'_>) -> Outcome<Self>;
    #[doc(hidden)]
    fn save_arguments(query: &Self::Query, out: &mut Writer) -> Written;
    #[doc(hidden)]
    fn load_query(symbol: &str, arguments: &[String]) -> Outcome<Option<Self::Query>>;
    #[doc(hidden)]
    fn save_reply(reply: &Self::Reply, out: &mut Writer) -> Written;
    #[doc(hidden)]
    fn load_reply(symbol: &str, value: &str) -> Outcome<Option<Self::Reply>>;
    #[doc(hidden)]
    fn save_location(location: &LocationOf<Self>, out: &mut Writer) -> Written;
    #[doc(hidden)]
    fn load_location(
        state: &Self,
        external: &str,
        symbol: &str,
        key: &str,
    ) -> Outcome<Option<LocationOf<Self>>>;

    /// The reply that a link gets for a result with this text. Any other query has none.
    #[doc(hidden)]
    fn load_link_reply(
        _query: &Self::Query,
        _outcome: Result<&str, LinkError>,
    ) -> Outcome<Option<Self::Reply>> {
        Ok(None)
    }

    #[doc(hidden)]
    fn save_frame(_frame: &FrameOf<Self>, _out: &mut Writer) -> Written {
        Ok(())
    }

    #[doc(hidden)]
    fn load_frame(_point: usize, _values: &[&str]) -> Outcome<Option<FrameOf<Self>>> {
        Ok(None)
    }
}

impl<P: Persist, O: Observer<P>> Serialize for Machine<P, O> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        save::snapshot(self, |saved| envelope::write(saved, serializer))
            .map_err(serde::ser::Error::custom)?
    }
}

impl<'de, P: Persist> Deserialize<'de> for Machine<P> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Snapshot::deserialize(deserializer)?.restore().map_err(serde::de::Error::custom)
    }
}

/// A snapshot that has been read but not yet checked against a program.
///
/// Deserializing a [`Machine`] does both at once. Go through this type to migrate a snapshot, to
/// learn the [kind](RestoreError::kind) of an error, or if the format, as `postcard` does, drops the
/// text of errors.
///
/// *Needs the feature `serde`.*
///
/// To store a migrated snapshot, [restore](Self::restore) it and serialize the machine.
///
/// # Example
///
/// A machine is saved, and restored by a later program in which a symbol has another name.
///
/// ```
/// use asm_runtime::{Machine, Snapshot, asm};
///
/// mod old {
///     asm_runtime::asm! {
///         #[asm(snapshot)]
///         pub machine Counter {
///             dynamic n: u32 = 0;
///             rule main { n := n + 1; }
///         }
///     }
/// }
///
/// asm! {
///     #[asm(snapshot)]
///     machine Counter {
///         dynamic count: u32 = 0;
///         rule main { count := count + 1; }
///     }
/// }
///
/// let mut machine = Machine::new(old::Counter::new());
/// machine.run_for(3)?;
/// let bytes = postcard::to_allocvec(&machine).unwrap();
///
/// let mut snapshot: Snapshot = postcard::from_bytes(&bytes).unwrap();
/// snapshot.rename("n", "count");
/// assert_eq!(snapshot.restore::<Counter>()?.state().count, 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot(Outcome<saved::Machine>);

impl<'de> Deserialize<'de> for Snapshot {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        envelope::read(deserializer).map(Self)
    }
}

impl Snapshot {
    /// The machine that was saved.
    ///
    /// # Errors
    /// If the snapshot is of a newer format, is damaged, or does not fit the program.
    pub fn restore<P: Persist>(self) -> Result<Machine<P>, RestoreError> {
        self.load(RunningStep::GoesOn)
    }

    /// As [`restore`](Self::restore), but a running step is given up, so that the rules begin it
    /// again. It makes no updates, and its replies are written to their locations. Every other query
    /// of it stays outstanding under its ticket. If the rules ask it again, that is a new query.
    ///
    /// # Errors
    /// As [`restore`](Self::restore), but never of the kind [`Step`](RestoreErrorKind::Step).
    pub fn restore_with_step_begun_again<P: Persist>(self) -> Result<Machine<P>, RestoreError> {
        self.load(RunningStep::BeginsAgain)
    }

    fn load<P: Persist>(self, running: RunningStep) -> Outcome<Machine<P>> {
        // Ranges, initial values and rules run on whatever values the snapshot holds.
        let panics = |_| Err(RestoreErrorKind::Value.because("the program panics on its values"));
        let machine = self.0.and_then(|saved| {
            catch_unwind(|| load::machine(&saved, running)).unwrap_or_else(panics)
        });
        machine.map_err(|error| {
            error.within(format_args!("cannot restore `{}` from the snapshot: ", P::NAME))
        })
    }
}
