//! The inverse of `clear` on a buffer of text, which a parser calls after each word.

use alloc::string::String;
use alloc::vec::Vec;

use super::evidence::Comparison;
use super::old::Inverse;
use crate::operators::answer::{Type, never};

/// So many bytes take no more room than a `Vec` and its tag.
const SHORT: usize = 30;

/// Without the short form the parser of the benchmarks takes 79 instructions for a byte, in place of 70.
enum Bytes {
    Short(u8, [u8; SHORT]),
    Long(Vec<u8>),
}

pub struct OldText<C>(Bytes, Type<C>);

impl<C> OldText<C> {
    #[inline(always)]
    pub(super) fn of(text: &[u8]) -> Self {
        let mut short = [0; SHORT];
        let bytes = match short.get_mut(..text.len()) {
            Some(start) => {
                start.copy_from_slice(text);
                Bytes::Short(text.len() as u8, short)
            }
            None => Bytes::Long(text.to_vec()),
        };
        Self(bytes, Type::inferred())
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        match &self.0 {
            Bytes::Short(length, bytes) => &bytes[..usize::from(*length)],
            Bytes::Long(bytes) => bytes,
        }
    }

    #[inline(always)]
    fn compare_with(&self, now: &[u8]) -> Comparison {
        if self.bytes() == now { Comparison::Same } else { Comparison::Differs }
    }
}

impl Inverse for OldText<Vec<u8>> {
    type Part = Vec<u8>;

    fn make(self, text: &mut Vec<u8>) {
        *text = self.bytes().to_vec();
    }

    #[inline]
    fn compare(&self, now: &Vec<u8>) -> Comparison {
        self.compare_with(now)
    }
}

impl Inverse for OldText<String> {
    type Part = String;

    fn make(self, text: &mut String) {
        *text = core::str::from_utf8(self.bytes()).unwrap_or_else(|_| never()).into();
    }

    #[inline]
    fn compare(&self, now: &String) -> Comparison {
        self.compare_with(now.as_bytes())
    }
}
