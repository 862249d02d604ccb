//! Text to serde's data model. A visitor is shown what `serde_json` would show it.

use alloc::borrow::Cow;
use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, IntoDeserializer, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};
use serde::{Deserialize, forward_to_deserialize_any};

use super::{Error, MAX_DEPTH};
use crate::layers::snapshot::error::{Outcome, corrupt};

/// The text of each item of a list.
pub fn items(list: &str) -> Outcome<Vec<&str>> {
    let mut items = Vec::new();
    for_each_item(list, |item| items.push(item)).map(|()| items)
}

pub fn for_each_item<'a>(list: &'a str, mut take: impl FnMut(&'a str)) -> Outcome<()> {
    let malformed = || corrupt("a list in it is malformed");
    let inside =
        list.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).ok_or_else(malformed)?;
    let mut start = 0;
    let mut at = 0;
    let mut depth = 0_usize;
    while let Some(byte) = inside.as_bytes().get(at) {
        at += 1;
        match byte {
            b'\'' => at = inside[at..].find('\'').map_or(inside.len(), |length| at + length + 1),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.checked_sub(1).ok_or_else(malformed)?,
            b',' if depth == 0 => take(&inside[core::mem::replace(&mut start, at)..at - 1]),
            _ => {}
        }
    }
    if !inside.is_empty() {
        take(&inside[start..]);
    }
    Ok(())
}

pub struct Reader<'de, 'i> {
    text: &'de str,
    at: usize,
    depth: usize,
    /// Where the latest key of a map starts and ends. In JSON a key is always a string.
    key: (usize, usize),
    /// Collects the keys whose values are ignored.
    ignored: Option<&'i mut BTreeSet<String>>,
}

impl<'de, 'i> Reader<'de, 'i> {
    #[inline]
    pub fn new(text: &'de str, ignored: Option<&'i mut BTreeSet<String>>) -> Self {
        Self { text, at: 0, depth: 0, key: (usize::MAX, 0), ignored }
    }

    #[inline]
    pub fn whole<T: Deserialize<'de>>(mut self) -> Result<T, Error> {
        let value = T::deserialize(&mut self)?;
        if self.at == self.text.len() { Ok(value) } else { Err(self.unexpected()) }
    }

    #[cold]
    fn unexpected(&self) -> Error {
        let rest: String = self.text.get(self.at..).unwrap_or_default().chars().take(20).collect();
        Error::new(format_args!("did not expect {rest:?}"))
    }

    #[inline]
    fn peek(&self) -> u8 {
        self.text.as_bytes().get(self.at).copied().unwrap_or(b',')
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        let is_next = self.text.as_bytes().get(self.at) == Some(&byte);
        self.at += usize::from(is_next);
        is_next
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Result<(), Error> {
        if self.take(byte) { Ok(()) } else { Err(self.unexpected()) }
    }

    #[inline]
    fn until(&mut self, ends: impl Fn(u8) -> bool) -> &'de str {
        let start = self.at;
        let rest = &self.text.as_bytes()[self.at..];
        self.at += rest.iter().position(|byte| ends(*byte)).unwrap_or(rest.len());
        &self.text[start..self.at]
    }

    #[inline]
    fn word(&mut self) -> &'de str {
        self.until(|byte| matches!(byte, b',' | b':' | b']' | b'}'))
    }

    #[inline]
    fn string(&mut self) -> Result<Cow<'de, str>, Error> {
        self.expect(b'\'')?;
        let mut string = Cow::Borrowed(self.until(|byte| byte == b'\''));
        self.expect(b'\'')?;
        while self.take(b'\'') {
            string.to_mut().extend(["'", self.until(|byte| byte == b'\'')]);
            self.expect(b'\'')?;
        }
        Ok(string)
    }

    #[inline]
    fn visit_string<V: Visitor<'de>>(&mut self, visitor: V) -> Result<V::Value, Error> {
        match self.string()? {
            Cow::Borrowed(string) => visitor.visit_borrowed_str(string),
            Cow::Owned(string) => visitor.visit_string(string),
        }
    }

    /// `None`, with nothing read, unless a number of up to 19 digits is next.
    #[inline]
    fn natural(&mut self) -> Option<u64> {
        let bytes = self.text.as_bytes();
        let mut at = self.at;
        let mut number = 0_u64;
        while let Some(digit @ b'0'..=b'9') = bytes.get(at) {
            number = number.wrapping_mul(10).wrapping_add((digit - b'0').into());
            at += 1;
        }
        let is_whole =
            (1..20).contains(&(at - self.at)) && !matches!(bytes.get(at), Some(b'.' | b'e'));
        is_whole.then(|| (self.at = at, number).1)
    }

    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Error::new("it is nested too deeply"));
        }
        let value = read(self)?;
        self.depth -= 1;
        Ok(value)
    }

    #[inline]
    fn between<T>(
        &mut self,
        [open, close]: [u8; 2],
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.expect(open)?;
        let value = self.nested(read)?;
        self.expect(close).map(|()| value)
    }
}

fn visit_word<'de, V: Visitor<'de>>(word: &str, visitor: V) -> Result<V::Value, Error> {
    macro_rules! first_that_parses {
        ($($method:ident)*) => {$(
            if let Ok(value) = word.parse() {
                return visitor.$method(value);
            }
        )*};
    }
    if word == "null" {
        return visitor.visit_unit();
    }
    if !word.contains('.') {
        first_that_parses!(visit_bool visit_i64 visit_u64 visit_u128 visit_i128);
    }
    first_that_parses!(visit_f64);
    Err(Error::new(format_args!("did not expect {word:?}")))
}

macro_rules! scalars {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            match self.natural() {
                Some(number) => visitor.visit_u64(number),
                None if self.key.0 == self.at && self.peek() == b'\'' => visit_word(&self.string()?, visitor),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

macro_rules! strings {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            match self.peek() {
                b'\'' => self.visit_string(visitor),
                _ if self.key.0 == self.at => visitor.visit_borrowed_str(self.word()),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Reader<'de, '_> {
    type Error = Error;

    scalars!(deserialize_bool deserialize_f64 deserialize_i128 deserialize_u128);
    scalars!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    scalars!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    strings!(deserialize_char deserialize_str deserialize_string deserialize_identifier);
    forward_to_deserialize_any!(unit unit_struct seq tuple tuple_struct map struct);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.take(b'b');
        match self.peek() {
            b'\'' => self.visit_string(visitor),
            b'[' => {
                self.between(*b"[]", |reader| visitor.visit_seq(Items { reader, is_first: true }))
            }
            b'{' => {
                self.between(*b"{}", |reader| visitor.visit_map(Items { reader, is_first: true }))
            }
            b'?' => self.deserialize_option(visitor),
            _ => match self.natural() {
                Some(number) => visitor.visit_u64(number),
                None => visit_word(self.word(), visitor),
            },
        }
    }

    /// Going through an `f64` would round twice.
    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let start = self.at;
        match self.word().parse() {
            Ok(number) => visitor.visit_f32(number),
            Err(_) => {
                self.at = start;
                self.deserialize_f64(visitor)
            }
        }
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.peek() {
            b'b' => visitor.visit_byte_buf(Vec::deserialize(self)?),
            b'\'' => visitor.visit_bytes(self.string()?.as_bytes()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.peek() == b'n' {
            return <()>::deserialize(self).and_then(|()| visitor.visit_none());
        }
        self.take(b'?');
        self.nested(|reader| visitor.visit_some(reader))
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        // `RawValue` asks for a newtype, and writes and expects a struct.
        if name.starts_with("$serde_json::") {
            self.deserialize_any(visitor)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    #[inline]
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.peek() {
            b'\'' => visitor.visit_enum(self.string()?.into_deserializer()),
            _ => self.between(*b"{}", |reader| visitor.visit_enum(reader)),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let ignored = self.ignored.take();
        let key = self.text.get(self.key.0..self.key.1).unwrap_or_default().trim_matches('\'');
        let value = self.deserialize_any(visitor);
        self.ignored = ignored;
        self.ignored.iter_mut().for_each(|ignored| _ = ignored.insert(key.into()));
        value
    }
}

struct Items<'r, 'de, 'i> {
    reader: &'r mut Reader<'de, 'i>,
    is_first: bool,
}

impl Items<'_, '_, '_> {
    #[inline]
    fn has_next(&mut self, close: u8) -> bool {
        if core::mem::take(&mut self.is_first) {
            self.reader.peek() != close
        } else {
            self.reader.take(b',')
        }
    }
}

impl<'de> SeqAccess<'de> for Items<'_, 'de, '_> {
    type Error = Error;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        self.has_next(b']').then(|| seed.deserialize(&mut *self.reader)).transpose()
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de, '_> {
    type Error = Error;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        self.has_next(b'}').then(|| self.reader.variant_seed(seed).map(|(key, _)| key)).transpose()
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        seed.deserialize(&mut *self.reader)
    }
}

impl<'de> EnumAccess<'de> for &mut Reader<'de, '_> {
    type Error = Error;
    type Variant = Self;

    /// A variant with a value is a map with one key.
    #[inline]
    fn variant_seed<K: DeserializeSeed<'de>>(self, seed: K) -> Result<(K::Value, Self), Error> {
        let start = self.at;
        self.key.0 = start;
        let key = seed.deserialize(&mut *self)?;
        self.key = (start, self.at);
        self.expect(b':').map(|()| (key, self))
    }
}

impl<'de> VariantAccess<'de> for &mut Reader<'de, '_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Deserialize::deserialize(self)
    }

    #[inline]
    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_any(visitor)
    }
}
