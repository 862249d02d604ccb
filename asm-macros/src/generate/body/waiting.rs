//! A change in a parallel statement that *waits* for the statement's end, and is then made in place with a note.
//!
//! So a named rule costs a process no draft of the whole value. Where the types rule it out, the change is
//! made on a draft after all.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::routes::{Route, way_back};
use super::steps::{descend, part_of, plain};
use super::writer::Body;
use crate::analysis::solitary_changes;
use crate::generate::context::numbered;
use crate::model::{Change, Effect, Owner, Rule, Step};
use crate::tokens::generated_at;

fn slot(change: &Change) -> Ident {
    format_ident!("__waiting_{}", change.id)
}

fn route(change: &Change) -> Route<'_> {
    Route {
        owner: Owner::Symbol(change.location.symbol),
        path: change.path.iter().map(|step| step.map(|index| index)).collect(),
        span: change.location.span,
        gate: quote!(),
        answer: None,
        alias: None,
    }
}

impl<'a> Body<'a> {
    /// Decides which changes of the parallel statement that is written next may wait.
    pub fn may_wait(&mut self, rule: &'a Rule) -> Vec<&'a Change> {
        let mut changes = solitary_changes(rule);
        changes.retain(|change| self.frames.len() == 1 && !self.has_copy(change.location.symbol));
        if let Some(frame) = self.frames.last_mut() {
            frame.waiting = changes.iter().map(|change| change.id).collect();
        }
        changes
    }

    pub fn waits(&self, change: &Change) -> bool {
        self.frames.last().is_some_and(|frame| frame.waiting.contains(&change.id))
    }

    /// Has the change wait, or else makes it `on_draft`. `make` changes `__part`.
    pub fn wait(
        &mut self,
        change: &Change,
        make: &TokenStream,
        on_draft: &TokenStream,
    ) -> TokenStream {
        let location = &change.location;
        let symbol = &self.context.program.symbols[location.symbol];
        let ty = &symbol.ty;
        // Behind a `Deref`, what seems to be another field may be the same.
        let mut conditions = Vec::new();
        let mut part = quote!((*__asm::witness::<&#ty>().get()));
        for (depth, step) in change.path.iter().enumerate() {
            let plain = plain(depth);
            conditions.push(quote!(#plain.holds()));
            if matches!(step, Step::Field(_)) {
                conditions
                    .push(quote!(!__asm::hides_fields(__asm::type_of!(#part)).yes_or_no().holds()));
            }
            part = part_of(&part, step, depth, location.span);
        }
        let plan = match (change.standard_method(), &change.effect) {
            (Some(name), Effect::Calls(calls)) => {
                let name = Ident::new(&name, generated_at(calls[0].written.method.span()));
                let given = numbered("given", calls[0].arguments.len());
                let plan = quote!(__asm::methods(__old).#name(true, #(#given),*));
                conditions.push(quote!(__asm::is_planned(__asm::type_of!(#plan))));
                let check = self.check_indices(&calls[0], &quote!(*__old));
                let gather = (name == "extend").then(|| {
                    quote!(let __given_0 = __asm::batch(__asm::type_of!(*__old)).gathered(__given_0);)
                });
                quote!(#check #gather let __plan = (__asm::inverses(__old).#name(#(&#given),*), __asm::inside(#plan));)
            }
            (_, Effect::Set(_)) => quote!(let __plan = __asm::replaced(&__value).inverse(__value);),
            _ => {
                quote!(let mut __plan = __asm::inverses(__old).any(); { let __part = __plan.value(); #make })
            }
        };
        let field = self.field(location);
        // The plan takes the arguments, which the extent looks at.
        let extent = self.extent_of_change(change).unwrap_or(quote!(()));
        let extent = quote!(let __at = #extent;);
        let at =
            symbol.is_table().then(|| quote!(let __at = __asm::Table::owned_key(&#field, __spot);));
        let gates = Self::gates(change.path.len());
        let way_back = way_back(&route(change));
        let slot = slot(change);
        quote!(if #(#conditions &&)* true {
            #gates #extent #plan #at
            #slot = __asm::Some((#way_back, __plan));
            true
        } else {
            #on_draft
        })
    }

    /// The declarations for before the statement, and the code that makes its changes after it.
    pub fn waiting_changes(&mut self, changes: &[&Change]) -> (TokenStream, TokenStream) {
        let slots = changes.iter().map(|change| slot(change));
        let slots = quote!(#(let mut #slots = __asm::None;)*);
        (slots, changes.iter().map(|change| self.made_in_place(change)).collect())
    }

    fn made_in_place(&mut self, change: &Change) -> TokenStream {
        let location = &change.location;
        let route = route(change);
        let depth = route.path.len();
        let whole = match self.is_in_table(&route.owner) {
            true => self.opened(location),
            false => self.field(location),
        };
        let begin = self.begin_notes(&route);
        let descend = descend(&route.path, route.span);
        let note = self.note_at(&route, depth, (&quote!(__at), &quote!(__inverse)), false);
        let flag = self.flag(&route, depth);
        // A call can panic, so its note comes first.
        let (first, then) = match change.standard_method() {
            Some(_) => (quote!(let (__inverse, __call) = __plan;), quote!(__call.make(__part);)),
            None => (quote!(let __inverse = __plan.exchange(__part);), quote!()),
        };
        let gates = Self::gates(depth);
        let way_back = way_back(&route);
        let slot = slot(change);
        quote!(if let __asm::Some((#way_back, __plan)) = #slot {
            #gates #begin
            let __part = &mut #whole;
            #descend #first
            if !__is_saved { #note #flag.forget_addresses(); }
            #then
        })
    }
}
