//! Turns a fault into a failure, with the words and the position that the program has for its site.

use alloc::format;
use alloc::string::String;

use crate::api::failure::{Failure, FailureKind, Fault, Site};
use crate::api::location::Location;
use crate::api::occurrence::Position;
use crate::contract::code::Code;
use crate::contract::program::Program;

impl Failure {
    #[cold]
    #[inline(never)]
    pub(crate) fn at<P: Program>(fault: Fault) -> Self {
        let Site(kind, text, ..) = fault.site::<P>();
        Self::new(kind, format!("{text} at {}", fault.position::<P>()))
    }

    #[cold]
    pub(crate) fn clash<P: Program>(location: &Location, updates: &[(String, Fault); 2]) -> Self {
        let [first, second] =
            updates.each_ref().map(|(value, site)| format!("{value} at {}", site.position::<P>()));
        Self::new(
            FailureKind::Clash,
            format!("clash: `{location}` is set to {first} and to {second}"),
        )
    }
}

impl Fault {
    fn site<P: Program>(self) -> Site {
        P::Code::SITES[self.0 as usize]
    }

    fn position<P: Program>(self) -> Position {
        let Site(.., position) = self.site::<P>();
        position
    }
}

/// The failure that the method of a `pub derived` symbol returns for a fault.
#[cold]
pub fn failure<P: Program>(fault: Fault) -> Failure {
    Failure::at::<P>(fault)
}
