//! What the runtime asks about the `until` conditions of pauses.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::body::{Body, Reads, Shared, bit};
use super::context::{Context, number};
use crate::analysis::{Placement, Point, Stage, variables_in};
use crate::model::{Pause, Term};

impl<'a> Context<'a> {
    /// Each with its arm.
    pub(super) fn conditions(
        self,
        point: &Point,
    ) -> impl Iterator<Item = (usize, &'a Term)> + use<'a> {
        self.waiting_at(point).into_iter().flat_map(|pause| pause.conditions())
    }

    /// The pause, if a process can go on from this point. It goes on from within an `async` block.
    fn waiting_at(self, point: &Point) -> Option<&'a Pause> {
        self.pause_at(point).filter(|it| matches!(point.stage, Stage::Pause(_)) && !it.has_block())
    }

    /// A statement that returns the arm if its condition holds.
    fn test<'b>(self, body: &mut Body<'b>, arm: usize, condition: &'b Term) -> TokenStream {
        let arm = number(arm);
        let won = quote!(return __asm::Ok(__asm::Some(#arm)));
        // The step itself reports a value that does not fit.
        let test = body.with_variables(&variables_in(self.program, [condition]), |_| won.clone(), |body| {
            let holds = body.whole_term(condition, Body::condition);
            quote!(let __holds: __asm::Result<__asm::bool, __asm::Fault> = #holds; if __holds? { #won; })
        });
        quote!({ #test })
    }

    /// `ProcessCode::interruption`, if some pause has a condition from a `select` around it.
    pub(super) fn interruption(self, shared: &mut Shared) -> Option<TokenStream> {
        let mut arms = TokenStream::new();
        for point in &self.analysis.points {
            let mut tests = TokenStream::new();
            for (arm, condition) in
                self.waiting_at(point).iter().flat_map(|it| it.outer_conditions())
            {
                let mut body =
                    Body::new(self, Placement::of_term(self.program, condition, &[]), shared);
                let test = self.test(&mut body, arm, condition);
                let arm = number(arm);
                tests.extend(quote!(if __first <= #arm #test));
            }
            let frame = self.frame_pattern(point);
            arms.extend((!tests.is_empty()).then(|| quote!(#frame => { #tests })));
        }
        let frame = self.frame_type();
        (!arms.is_empty()).then(|| quote! {
            #[inline]
            fn interruption(__state: &Self, __frame: &#frame, __first: __asm::u8) -> __asm::Result<__asm::Option<__asm::u8>, __asm::Fault> {
                match __frame { #arms _ => {} }
                __asm::Ok(__asm::None)
            }
        })
    }

    /// `ProcessCode::until` and `add_values`, and for each point whether that tells its reader of single cells.
    pub(super) fn until(self, shared: &mut Shared) -> (TokenStream, Vec<bool>) {
        let mut arms = TokenStream::new();
        let mut read_cells = Vec::new();
        let mut all_compared = BTreeSet::new();
        for point in &self.analysis.points {
            let mut tests = TokenStream::new();
            let mut reads = Reads::default();
            for (arm, condition) in self.conditions(point) {
                let mut body =
                    Body::new(self, Placement::of_term(self.program, condition, &[]), shared);
                body.reads = Some(reads);
                tests.extend(self.test(&mut body, arm, condition));
                reads = body.reads.unwrap_or_default();
            }
            let Reads { untold, tells_cells, compared } = reads;
            all_compared.extend(compared);
            read_cells.push(tells_cells);
            if !tests.is_empty() {
                let frame = self.frame_pattern(point);
                arms.extend(quote!(#frame => { __asm::Reader::wholes(__reader, #untold); #tests }));
            }
        }
        let frame = self.frame_type();
        let bits = all_compared.iter().map(|symbol| bit(*symbol));
        let fields = all_compared.iter().map(|symbol| &self.program.symbols[*symbol].name);
        let add_values = (!all_compared.is_empty()).then(|| quote! {
            #[inline]
            fn add_values(__state: &Self, __changed: __asm::u64, __changes: &mut __asm::Footprint) {
                #(if __changed & #bits != 0 { __changes.add_value(#bits, &__state.#fields); })*
            }
        });
        let until = quote! {
            #add_values
            #[inline]
            fn until(__state: &Self, __frame: &#frame, __reader: &impl __asm::Reader) -> __asm::Result<__asm::Option<__asm::u8>, __asm::Fault> {
                match __frame { #arms _ => {} }
                __asm::Ok(__asm::None)
            }
        };
        (until, read_cells)
    }

    /// `ProcessCode::hash_condition` and `same_condition`, if some condition uses a variable.
    pub(super) fn likeness_of_conditions(self) -> Option<TokenStream> {
        let mut hashes = TokenStream::new();
        let mut comparisons = TokenStream::new();
        for point in &self.analysis.points {
            let used = variables_in(self.program, self.conditions(point).map(|it| it.1));
            let is_used = |name: &_| {
                self.program.processes.index_of(name).is_some_and(|index| used.contains(&index))
            };
            let fields = point.fields.iter().map(|field| &field.variable);
            let names: Vec<_> = fields.filter(|name| is_used(name)).collect();
            if names.is_empty() {
                continue;
            }
            let frame = self.frame_pattern(point);
            let indices = (0..names.len()).map(syn::Index::from);
            hashes.extend(
                quote!(#frame => #(__asm::variable(#names).hash_as_condition(__hasher))&&*,),
            );
            comparisons.extend(quote!(#frame => {
                let __ours = (#(#names,)*);
                let #frame = __b else { return false };
                #(__asm::variable(__ours.#indices).is_identical(#names))&&*
            }));
        }
        let frame = self.frame_type();
        let point = quote!(<Self as __asm::ProcessCode<Self>>::point);
        (!hashes.is_empty()).then(|| {
            quote! {
                #[inline]
                fn hash_condition(__frame: &#frame, __hasher: &mut __asm::Strong) -> __asm::bool {
                    match __frame { #hashes _ => true }
                }
                #[inline]
                fn same_condition(__a: &#frame, __b: &#frame) -> __asm::bool {
                    match __a { #comparisons _ => #point(__a) == #point(__b) }
                }
            }
        })
    }
}
