//! Lets a machine without external symbols carry no history.

use super::Exchange;
use crate::contract::program::Program;
use crate::engine::fast::home::{Fixed, Home, Movable};

/// Stands in for [`Exchange`] in a machine without external symbols.
#[derive(Clone)]
pub struct NoQueries;

/// An [`Exchange`], or nothing.
pub trait Carrier<P: Program>: Clone {
    type Home: Home<P>;
    const ASKS: bool;

    fn empty() -> Self;
    fn get(&self) -> Option<&Exchange<P>>;
    fn get_mut(&mut self) -> Option<&mut Exchange<P>>;
}

impl<P: Program> Carrier<P> for NoQueries {
    type Home = Movable<P>;
    const ASKS: bool = false;

    fn empty() -> Self {
        Self
    }

    #[inline(always)]
    fn get(&self) -> Option<&Exchange<P>> {
        None
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Exchange<P>> {
        None
    }
}

impl<P: Program> Carrier<P> for Exchange<P> {
    type Home = Fixed<P>;
    const ASKS: bool = true;

    fn empty() -> Self {
        Self::new()
    }

    #[inline(always)]
    fn get(&self) -> Option<&Self> {
        Some(self)
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut Self> {
        Some(self)
    }
}
