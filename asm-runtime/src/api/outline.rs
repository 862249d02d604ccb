//! A hash of how a value prints, for types that offer nothing else.

use alloc::vec::Vec;
use core::fmt::{self, Debug, Write};

use crate::api::hashing::mix;

/// The offset basis and the prime of FNV-1a.
const START: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x0100_0000_01b3;

/// Hashes `Debug` text without regard to the order of what stands between braces, in which equal
/// maps and sets differ. Seeded choices depend on it, so it must not change.
pub(crate) struct Outline {
    item: u64,
    open: Vec<Bracket>,
    quote: Option<u8>,
    is_escaped: bool,
}

enum Bracket {
    Ordered,
    Brace { before: u64, items: u64 },
}

impl Outline {
    pub fn of(value: &dyn Debug) -> u64 {
        let mut outline = Self { item: START, open: Vec::new(), quote: None, is_escaped: false };
        let _ = write!(outline, "{value:?}");
        mix(outline.item)
    }

    #[inline]
    fn read(&mut self, byte: u8) {
        if let Some(quote) = self.quote {
            let is_escaped = core::mem::take(&mut self.is_escaped);
            self.is_escaped = !is_escaped && byte == b'\\';
            self.quote = self.quote.filter(|_| is_escaped || byte != quote);
            return self.add(byte);
        }
        match (byte, self.open.last_mut()) {
            (b' ', _) => return,
            (b'"' | b'\'', _) => self.quote = Some(byte),
            (b'(' | b'[', _) => self.open.push(Bracket::Ordered),
            (b')' | b']', Some(Bracket::Ordered)) => drop(self.open.pop()),
            (b'{', _) => {
                let before = core::mem::replace(&mut self.item, START);
                return self.open.push(Bracket::Brace { before, items: 0 });
            }
            (b',', Some(Bracket::Brace { items, .. })) => {
                let item = core::mem::replace(&mut self.item, START);
                return *items = items.wrapping_add(mix(item));
            }
            (b'}', Some(Bracket::Brace { before, items })) => {
                self.item = mix(mix(*before) ^ items.wrapping_add(mix(self.item)));
                self.open.pop();
            }
            _ => {}
        }
        self.add(byte);
    }

    #[inline]
    fn add(&mut self, byte: u8) {
        self.item = (self.item ^ u64::from(byte)).wrapping_mul(PRIME);
    }
}

impl Write for Outline {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.read(byte));
        Ok(())
    }
}
