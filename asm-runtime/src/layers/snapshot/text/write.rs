//! serde's data model as text. It has JSON's shapes, and keeps what JSON would lose.

use alloc::string::String;
use core::ops::Range;

use serde::Serialize;
use serde::ser::{
    SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant, SerializeTuple,
    SerializeTupleStruct, SerializeTupleVariant, Serializer,
};

use super::{Error, MAX_DEPTH};

type Written = Result<(), Error>;

/// Writes lists of items. Each item is followed by a comma, which the end of its list takes back.
#[derive(Default)]
pub struct Writer {
    pub(super) text: String,
    pub(super) depth: usize,
}

impl Writer {
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self { text: String::with_capacity(bytes), depth: 0 }
    }

    /// Writes one item that stands alone, and gives its place in the text.
    #[inline]
    pub(crate) fn apart(
        &mut self,
        write: impl FnOnce(&mut Self) -> Written,
    ) -> Result<Range<usize>, Error> {
        let start = self.text.len();
        write(self)?;
        self.drop_comma();
        Ok(start..self.text.len())
    }

    /// An item that is a list of what `write` writes.
    #[inline]
    pub(crate) fn list(&mut self, write: impl FnOnce(&mut Self) -> Written) -> Written {
        self.text.push('[');
        write(self)?;
        self.drop_comma();
        self.text.push_str("],");
        Ok(())
    }

    /// An item that is a symbol's name.
    #[inline]
    pub fn word(&mut self, word: &str) {
        self.text.push_str(word);
        self.text.push(',');
    }

    #[inline]
    pub(crate) fn number(&mut self, number: u64) {
        self.word(itoa::Buffer::new().format(number));
    }

    pub(crate) fn string(&mut self, text: &str) {
        self.quoted(text);
        self.text.push(',');
    }

    /// An item that is a list of numbers.
    pub(crate) fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) -> Written {
        self.list(|out| {
            numbers.into_iter().for_each(|number| out.number(number));
            Ok(())
        })
    }

    pub(crate) fn finish(mut self) -> String {
        self.drop_comma();
        self.text
    }

    #[inline]
    fn drop_comma(&mut self) {
        if self.text.as_bytes().last() == Some(&b',') {
            self.text.pop();
        }
    }

    #[inline]
    fn put(&mut self, text: &str) -> Written {
        self.text.push_str(text);
        Ok(())
    }

    #[inline]
    fn quoted(&mut self, text: &str) {
        self.text.reserve(text.len() + 3);
        self.text.push('\'');
        // The search has no early exit, so that the search is vectorised.
        if text.bytes().fold(false, |found, byte| found | (byte == b'\'')) {
            self.text.push_str(&text.replace('\'', "''"));
        } else {
            self.text.push_str(text);
        }
        self.text.push('\'');
    }

    #[inline]
    fn descend(&mut self) -> Written {
        self.depth += 1;
        if self.depth > MAX_DEPTH { Err(Error::new("it is nested too deeply")) } else { Ok(()) }
    }

    #[inline]
    fn open(&mut self, bracket: char) -> Result<&mut Self, Error> {
        self.text.push(bracket);
        self.descend().map(|()| self)
    }

    #[inline]
    fn close(&mut self, bracket: char) -> Written {
        self.drop_comma();
        self.text.push(bracket);
        self.depth -= 1;
        Ok(())
    }

    #[inline]
    fn label(&mut self, name: &str) -> &mut Self {
        self.quoted(name);
        self.text.push(':');
        self
    }

    #[inline]
    fn element(&mut self, value: &(impl Serialize + ?Sized)) -> Written {
        value.serialize(&mut *self)?;
        self.text.push(',');
        Ok(())
    }
}

macro_rules! numbers {
    ($buffer:ty: $($method:ident $Type:ty),*) => {$(
        #[inline]
        fn $method(self, number: $Type) -> Written {
            self.put(<$buffer>::new().format(number))
        }
    )*};
}

impl Serializer for &mut Writer {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    numbers!(itoa::Buffer: serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128);
    numbers!(itoa::Buffer: serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128);
    numbers!(zmij::Buffer: serialize_f32 f32, serialize_f64 f64);

    #[inline]
    fn serialize_bool(self, value: bool) -> Written {
        if value { self.put("true") } else { self.put("false") }
    }

    #[inline]
    fn serialize_char(self, value: char) -> Written {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Written {
        self.quoted(value);
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Written {
        self.put("b")?;
        self.collect_seq(value)
    }

    #[inline]
    fn serialize_none(self) -> Written {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        let start = self.text.len();
        self.descend()?;
        value.serialize(&mut *self)?;
        self.depth -= 1;
        if matches!(self.text.as_bytes()[start], b'n' | b'?') {
            self.text.insert(start, '?');
        }
        Ok(())
    }

    #[inline]
    fn serialize_unit(self) -> Written {
        self.put("null")
    }

    fn serialize_unit_struct(self, _: &'static str) -> Written {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Written {
        self.serialize_str(variant)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Written {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        value.serialize(self.open('{')?.label(variant))?;
        self.close('}')
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Result<Self, Error> {
        self.open('[')
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Self, Error> {
        self.open('[')
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self, Error> {
        self.open('[')
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, Error> {
        self.open('{')?.label(variant).open('[')
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Result<Self, Error> {
        self.open('{')
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, Error> {
        self.open('{')
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, Error> {
        self.open('{')?.label(variant).open('{')
    }
}

macro_rules! compounds {
    ($($Trait:ident $method:ident($($name:ident)?) $($bracket:literal)*;)*) => {$(
        impl $Trait for &mut Writer {
            type Ok = ();
            type Error = Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Written {
                self$(.label($name))?.element(value)
            }

            #[inline]
            fn end(self) -> Written {
                $(self.close($bracket)?;)*
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq serialize_element() ']';
    SerializeTuple serialize_element() ']';
    SerializeTupleStruct serialize_field() ']';
    SerializeTupleVariant serialize_field() ']' '}';
    SerializeStruct serialize_field(name) '}';
    SerializeStructVariant serialize_field(name) '}' '}';
}

impl SerializeMap for &mut Writer {
    type Ok = ();
    type Error = Error;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        key.serialize(&mut **self)?;
        self.put(":")
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.element(value)
    }

    #[inline]
    fn end(self) -> Written {
        self.close('}')
    }
}
