//! `Serialize` and `Deserialize` for a whole machine.

mod format;
mod load;
mod save;
#[allow(missing_docs)]
pub(crate) mod values;

use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::engine::observer::Observer;
use crate::machine::Machine;
use crate::notions::code::LocationOf;
use crate::notions::program::Program;
use values::{Loader, Outcome, Saver};

/// A program whose [`Machine`] implements `Serialize` and `Deserialize`. `#[asm(snapshot)]` on the
/// machine implements it.
#[diagnostic::on_unimplemented(
    message = "a machine of `{Self}` cannot be saved or restored",
    note = "put `#[asm(snapshot)]` before `machine`"
)]
pub trait Persist: Program {
    /// Each external symbol's name and declaration.
    #[doc(hidden)]
    const EXTERNALS: &'static [(&'static str, &'static str)];

    #[doc(hidden)]
    fn save_state(state: &Self, saver: &mut Saver) -> Outcome<()>;
    #[doc(hidden)]
    fn load_state(loader: &mut Loader) -> Outcome<Self>;
    #[doc(hidden)]
    fn save_arguments(query: &Self::Query) -> Outcome<Vec<String>>;
    #[doc(hidden)]
    fn load_query(symbol: &str, arguments: &[String]) -> Outcome<Option<Self::Query>>;
    #[doc(hidden)]
    fn save_reply(reply: &Self::Reply) -> Outcome<(&'static str, String)>;
    #[doc(hidden)]
    fn load_reply(symbol: &str, value: &str) -> Outcome<Option<Self::Reply>>;
    #[doc(hidden)]
    fn save_location(location: &LocationOf<Self>) -> Outcome<(&'static str, String)>;
    #[doc(hidden)]
    fn load_location(
        state: &Self,
        external: &str,
        symbol: &str,
        key: &str,
    ) -> Outcome<Option<LocationOf<Self>>>;
}

impl<P: Persist, O: Observer<P>> Serialize for Machine<P, O> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let failed =
            |why| serde::ser::Error::custom(format_args!("cannot save `{}`: {why}", P::NAME));
        save::snapshot(self).map_err(failed)?.serialize(serializer)
    }
}

impl<'de, P: Persist> Deserialize<'de> for Machine<P> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Snapshot::deserialize(deserializer)?.restore().map_err(serde::de::Error::custom)
    }
}

/// A snapshot that has been read but not yet checked against a program.
///
/// Deserializing a [`Machine`] does both at once. Go through this type if the format, as `postcard`
/// does, drops the text of errors.
#[derive(Debug)]
pub struct Snapshot(format::Versioned);

impl<'de> Deserialize<'de> for Snapshot {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        format::Versioned::deserialize(deserializer).map(Self)
    }
}

impl Snapshot {
    /// The machine that was saved.
    ///
    /// # Errors
    /// If the snapshot is of a newer format, is inconsistent, or does not fit the program.
    pub fn restore<P: Persist>(self) -> Result<Machine<P>, RestoreError> {
        let machine = match self.0 {
            // Ranges, initial values and rules run on whatever values the snapshot holds.
            format::Versioned::Current(snapshot) => {
                std::panic::catch_unwind(|| load::machine(*snapshot))
                    .unwrap_or_else(|_| Err("the program panics on its values".into()))
            }
            format::Versioned::Other(version) => Err(alloc::format!(
                "it has format version {version}, and this build of `asm-runtime` reads version {}",
                format::VERSION,
            )),
        };
        machine.map_err(|why| {
            RestoreError(alloc::format!("cannot restore `{}` from the snapshot: {why}", P::NAME))
        })
    }
}

/// Why a snapshot was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RestoreError(String);

impl core::fmt::Display for RestoreError {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(&self.0)
    }
}

impl core::error::Error for RestoreError {}
