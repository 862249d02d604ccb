//! The code of an `until` condition tells `__reader` what it reads.

use proc_macro2::TokenStream;
use quote::quote;

use super::code::fill;
use super::journal::bit;
use super::writer::Body;
use crate::model::{Kind, Location, Reach, Shape, Term, Use};
use crate::types::is_primitive;

impl Body<'_> {
    /// In an `until` condition, a reference to the location that also tells `__reader` of it.
    pub fn told_read(&mut self, location: &Location) -> Option<TokenStream> {
        let bit = bit(location.symbol);
        let symbol = &self.context.program.symbols[location.symbol];
        let reads = self.reads.as_mut()?;
        if self.in_closure {
            reads.untold |= bit;
            return None;
        }
        if location.key.is_empty() {
            let field = self.field(location);
            return Some(quote!({ __asm::Reader::wholes(__reader, #bit); &#field }));
        }
        reads.tells_cells = true;
        if !symbol.has_domain() {
            return Some(self.hashed_look_up(location, &quote!(look_up), Some(bit)));
        }
        let spot = self.offset(location);
        Some(
            quote!(match #spot { (__at, __value) => { __asm::Reader::cell(__reader, #bit, __at); __value } }),
        )
    }

    /// The same for `symbol == term` and `symbol != term`, which few changes of the symbol concern.
    pub fn told_equality(
        &mut self,
        term: &Term,
        skeleton: &TokenStream,
        operands: &[(Use, Reach, Term)],
    ) -> Option<TokenStream> {
        self.reads.as_ref().filter(|_| !self.in_closure)?;
        let [(.., left), (.., right)] = operands else { return None };
        let [first, second] = [0, 1].map(Term::hole);
        let tests = [quote!(#first == #second), quote!(#first != #second)];
        tests.iter().find(|test| test.to_string() == skeleton.to_string())?;
        let (location, other) =
            [(left, right), (right, left)].into_iter().find_map(|(it, other)| {
                let Kind::Read(location) = &it.kind else { return None };
                let symbol = &self.context.program.symbols[location.symbol];
                let is_number = !symbol.is_table() && !symbol.is_static && is_primitive(&symbol.ty);
                // Any other operand may be a place that can be neither moved nor borrowed.
                let is_value =
                    other.facts.is_primitive || matches!(other.kind, Kind::Arithmetic(..));
                let is_constant = matches!(other.kind, Kind::Rust { shape: Shape::Atom, .. });
                (is_number && is_value && !is_constant).then_some((location, other))
            })?;
        let reads = self.reads.as_mut()?;
        reads.tells_cells = true;
        reads.compared.insert(location.symbol);
        let bit = bit(location.symbol);
        let field = self.field(location);
        let value = self.value(other);
        let mut sides = [field.clone(), quote!(__other)];
        sides.rotate_left(usize::from(std::ptr::eq(other, left)));
        let test = fill(skeleton, &sides, term.span);
        Some(quote!((match #value {
            __other => { __asm::Reader::equality(__reader, #bit, &#field, &__other); #test }
        })))
    }
}
