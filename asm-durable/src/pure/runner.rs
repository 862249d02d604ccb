//! A machine type without its type, so that a transition is compiled only once.

use std::any::TypeId;
use std::sync::Arc;

use asm_runtime::__private::hosting;

use super::advance::{Live, restore};
use super::codec::Codec;
use super::input::Encoded;
use super::route::{Pack, pack};
use crate::durable::Durable;
use crate::error::Result;

type Restore = fn(&Codec, &Encoded, bool) -> Result<Box<dyn Live>>;

/// Restores the machines of one type, and saves what links bring them.
pub struct Runner {
    pub codec: Codec,
    restore: Restore,
    pub(super) pack: Pack,
    text_of_result: fn(&Codec, &Encoded) -> Result<Option<String>>,
}

/// One of a host's types, as the links of the others find it.
pub struct Peer {
    pub type_id: TypeId,
    pub name: String,
    pub runner: Arc<Runner>,
}

impl Runner {
    pub fn of<P: Durable>() -> Self {
        Self {
            codec: Codec::default(),
            restore: restore::<P>,
            pack: pack::<P>,
            text_of_result: |codec, result| {
                codec.open("a reply", result, hosting::text_of_result::<P>)
            },
        }
    }

    pub(super) fn restore(&self, snapshot: &Encoded) -> Result<Box<dyn Live>> {
        (self.restore)(&self.codec, snapshot, false)
    }

    pub(super) fn restore_with_step_begun_again(
        &self,
        snapshot: &Encoded,
    ) -> Result<Box<dyn Live>> {
        (self.restore)(&self.codec, snapshot, true)
    }

    /// The value of a result of this type, after its upgrades. It is `None` if one has removed it.
    pub(super) fn text_of_result(&self, result: &Encoded) -> Result<Option<String>> {
        (self.text_of_result)(&self.codec, result)
    }
}
