//! A cheap proof that a query is new to its step.
//!
//! A query's *rank* is made of the integers in its arguments, so equal queries have equal ranks. Loops tend
//! to count upwards, and a query whose rank is the highest so far needs no search.
//!
//! Without this the benchmark `gather, beside a removal` takes 400 instructions in place of 228.

use core::hash::Hasher;

use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;

/// The symbols of one loop are counted apart, as far as they fall into different lanes.
pub(super) const LANES: usize = 4;

/// For each lane, a number above the ranks of the step's queries.
#[derive(Clone, Copy, Default)]
pub(super) struct Ranks([u64; LANES]);

impl Ranks {
    #[inline(always)]
    pub fn is_new<P: Program>(&self, query: &P::Query) -> bool {
        let (lane, rank) = lane_and_rank::<P>(query);
        rank >= self.0[lane]
    }

    #[inline(always)]
    pub fn add<P: Program>(&mut self, query: &P::Query) {
        let (lane, rank) = lane_and_rank::<P>(query);
        self.0[lane] = self.0[lane].max(rank + 1);
    }
}

#[inline(always)]
fn lane_and_rank<P: Program>(query: &P::Query) -> (usize, u64) {
    let mut digits = Digits(0);
    P::Code::hash_query(query, &mut digits);
    (lane::<P>(query), digits.finish())
}

/// Equal queries have one lane.
#[inline(always)]
pub(super) fn lane<P: Program>(query: &P::Query) -> usize {
    P::Code::EXTERNALS[P::Code::asked(query)].class % LANES
}

/// Takes the last three integers as the digits of one number, and passes over any text.
struct Digits(u64);

macro_rules! integers {
    ($($write:ident: $Integer:ty),*) => {$(
        #[inline(always)]
        fn $write(&mut self, digit: $Integer) {
            self.0 = (self.0 << 21).wrapping_add(digit as u64);
        }
    )*};
}

impl Hasher for Digits {
    integers!(write_u8: u8, write_u16: u16, write_u32: u32, write_u64: u64, write_usize: usize);

    #[inline(always)]
    fn write(&mut self, _: &[u8]) {}

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0 & u64::MAX >> 1
    }
}
