//! How the explorer tells the values of a program apart.

use crate::api::hashing::Strong;
use crate::contract::program::Program;

/// How to tell a program's values apart, for code whose bounds do not say.
#[cfg_attr(not(feature = "explore"), allow(dead_code))]
pub enum Identity<P: Program> {
    Hashed {
        state: fn(&P, &mut Strong),
        query: fn(&P::Query, &mut Strong),
        reply: fn(&P::Reply, &mut Strong),
    },
    Compared(fn(&P, &P) -> bool),
}
