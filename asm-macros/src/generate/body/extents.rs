//! Which element a condition looks up, or a change concerns, so that a step wakes only those who wait for it.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::Member;

use super::code::Code;
use super::journal::bit;
use super::routes::Route;
use super::steps::way;
use super::writer::Body;
use crate::analysis::{LookUp, Nearness, leading_fields};
use crate::model::{Change, Kind, Owner, Shape, Step, SymbolId, Term};
use crate::std_methods;

/// The runtime's name for a call, and its first argument.
pub type KeyedCall = (String, TokenStream);

impl Body<'_> {
    /// The runtime's `Type` of what the fields lead to.
    fn type_of_field(&self, symbol: SymbolId, fields: &[Member]) -> TokenStream {
        let ty = &self.context.program.symbols[symbol].ty;
        quote!(__asm::type_of!((*__asm::witness::<&#ty>().get()) #(.#fields)*))
    }

    fn element(
        &self,
        symbol: SymbolId,
        fields: &[Member],
        (method, key): KeyedCall,
    ) -> TokenStream {
        let collection = self.type_of_field(symbol, fields);
        let method = Ident::new(&method, Span::call_site());
        quote!(__asm::extents(#collection, &#key).#method())
    }

    /// In an `until` condition, a look-up that tells `__reader` of its key in place of its symbol.
    pub fn told_look_up(&mut self, term: &Term) -> Option<Code> {
        self.reads.as_ref().filter(|_| !self.in_closure)?;
        let LookUp { symbol, fields, method, key } = LookUp::of(self.context.program, term)?;
        let nearness = self.context.analysis.look_ups.nearness(symbol, &fields);
        (nearness == Some(Nearness::Collection)).then_some(())?;
        // Behind a `Deref`, what seems to be another field may be the same.
        let owners = (0..fields.len()).map(|depth| self.type_of_field(symbol, &fields[..depth]));
        let is_hidden = quote!(false #(|| __asm::hides_fields(#owners).yes_or_no().holds())*);
        let element = self.element(symbol, &fields, (method, quote!(__key)));
        let bit = bit(symbol);
        let value = self.value(key);
        let told = quote!((match #value { __key => {
            __asm::Reader::part(__reader, #bit, || if #is_hidden { __asm::Extent::Whole } else { #element });
            __key
        } }));
        let told = Term::rust(told, [], Shape::Other, key.span);
        let mut term = term.clone();
        match &mut term.kind {
            Kind::Index(operands) => operands[1] = told,
            Kind::Invocation(invocation) => invocation.call.arguments[0] = told,
            Kind::Rust { operands, .. } => operands[1].2 = told,
            _ => {}
        }
        let mut reads = self.reads.take()?;
        let code = self.code(&term);
        reads.tells_cells = true;
        self.reads = Some(reads);
        Some(code)
    }

    /// The runtime's `Extent` of a change of the part at the path, which a `call` may make. There is
    /// none unless a condition looks into the symbol by key.
    pub fn extent<I>(
        &self,
        symbol: SymbolId,
        path: &[Step<I>],
        call: Option<KeyedCall>,
    ) -> Option<TokenStream> {
        let fields = leading_fields(path);
        let way = way(fields.len());
        let call = match path.get(fields.len()) {
            Some(Step::Index(..)) => Some(("at_index".into(), quote!(#way.key()))),
            Some(_) => None,
            None => call.filter(|(name, _)| std_methods::changes_one(name)),
        };
        Some(match (self.context.analysis.look_ups.nearness(symbol, &fields)?, call) {
            (Nearness::Elsewhere, _) => quote!(__asm::Extent::Elsewhere),
            (Nearness::Collection, Some(call)) => self.element(symbol, &fields, call),
            _ => quote!(__asm::Extent::Whole),
        })
    }

    /// Where a note says that its change is. An alias has that from the route which has lent it.
    pub fn whereabouts(
        &self,
        route: &Route,
        depth: usize,
        call: Option<(&Ident, usize)>,
    ) -> TokenStream {
        let (Owner::Symbol(symbol), None) = (&route.owner, &route.alias) else {
            return quote!(__at);
        };
        let call = call.map(|(method, _)| (method.to_string(), quote!(__given_0)));
        self.extent(*symbol, &route.path[..depth], call).unwrap_or(quote!(__at))
    }

    /// The extent of a change by a parallel rule, whose operands have been bound.
    pub fn extent_of_change(&self, change: &Change) -> Option<TokenStream> {
        let call = match change.call_by_key() {
            Some(call) => Some((call.written.method.to_string(), quote!(__sought))),
            None => change.standard_method().map(|name| (name, quote!(__given_0))),
        };
        self.extent(change.location.symbol, &change.path, call)
    }

    /// A statement that tells the mode of a deferred change, if a condition may read its symbol by key.
    pub fn trace_deferred(&self, change: &Change) -> Option<TokenStream> {
        let symbol = change.location.symbol;
        let bit = bit(symbol);
        let add = match self.extent_of_change(change) {
            Some(extent) => quote!(add(#bit, #extent)),
            None if self.context.analysis.look_ups.are_in(symbol) => {
                let table = self.field(&change.location);
                quote!(add_cell(#bit, __asm::Table::key(&#table, &__spot)))
            }
            None => return None,
        };
        Some(quote!(if let __asm::Some(__changes) = __mode.changes() { __changes.#add; }))
    }
}
