//! How the explorer tells the values of a program apart.

use core::fmt;

use crate::api::hashing::Strong;
use crate::api::value::Value;
use crate::contract::program::Program;

/// How to tell a program's values apart, for code whose bounds do not say.
#[cfg_attr(not(feature = "explore"), allow(dead_code))]
pub enum Identity<P: Program> {
    Hashed {
        state: fn(&P, &mut Strong),
        query: fn(&P::Query, &mut Strong),
        reply: fn(&P::Reply, &mut Strong),
    },
    Compared,
}

/// How to tell the values of one field apart.
pub enum Way<T> {
    /// The function feeds a hasher all that there is to a value.
    Exact(fn(&T, &mut Strong)),
    /// Values are the same if they are equal and the function prints them alike.
    Printed(fn(&T, &mut fmt::Formatter<'_>) -> fmt::Result),
}

/// Is shown each field of two states, side by side.
pub trait Fields {
    fn visit<T: Value>(&mut self, name: &'static str, values: [&T; 2], way: Way<T>);
}
