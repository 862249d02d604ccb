//! The copies on which a `seq` works.
//!
//! If nothing else can change a symbol, its copy becomes the update. Otherwise the `seq` lists the parts
//! that it changes, and at its end claims them and copies them to the draft.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

use super::steps::{cloned_ways, descend, is_claimed, part_of, plain_steps, retrace_one};
use super::writer::{Body, copy};
use crate::generate::context::number;
use crate::model::{Location, Owner, ScopeId, Step, SymbolId, Term};
use crate::types::is_flat;

fn parts(sequence: ScopeId, symbol: SymbolId) -> Ident {
    format_ident!("__parts_{sequence}_{symbol}")
}

impl Body<'_> {
    pub fn has_copy(&self, symbol: SymbolId) -> bool {
        self.copy_of(symbol).is_some()
    }

    pub fn copy_of(&self, symbol: SymbolId) -> Option<Ident> {
        let frame = self.frames.last().filter(|frame| frame.symbols.contains(&symbol))?;
        Some(copy(frame.scope, symbol))
    }

    fn is_lazy(&self, symbol: SymbolId) -> bool {
        self.frames.last().is_some_and(|frame| frame.lazy.contains(&symbol))
    }

    fn is_overlaid(&self, symbol: SymbolId) -> bool {
        self.frames.last().is_some_and(|frame| frame.overlaid.contains_key(&symbol))
    }

    /// The variable in which an earlier instance of the `seq` may have left a copy that is as good as new.
    fn spare(&self, scope: ScopeId, symbol: SymbolId) -> Option<Ident> {
        let declared = &self.context.program.symbols[symbol];
        let is_worth_it = !declared.is_table() && !is_flat(&declared.ty) && !self.is_lazy(symbol);
        let is_repeated = self.spares.is_some() && self.frames.len() == 1;
        (is_worth_it && is_repeated && self.lists_parts(symbol))
            .then(|| format_ident!("__spare_{scope}_{symbol}"))
    }

    /// Writes a `forall`, and declares the spare copies of its instances.
    pub fn with_spares(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        if self.spares.is_some() || !self.frames.is_empty() {
            return write(self);
        }
        self.spares = Some(Vec::new());
        let rule = write(self);
        let spares = self.spares.take().unwrap_or_default();
        if spares.is_empty() { rule } else { quote!({ #(let mut #spares = __asm::None;)* #rule }) }
    }

    /// Whether something else may change the symbol beside the innermost `seq`.
    pub fn lists_parts(&self, symbol: SymbolId) -> bool {
        self.frames.len() > 1
            || self.process.is_none() && self.context.analysis.changes.shared.contains(&symbol)
    }

    /// The symbol as the rules around the innermost `seq` see it.
    fn outer_field(&self, symbol: SymbolId, span: Span) -> TokenStream {
        let sequence = self.frames.iter().rev().nth(1).map(|frame| frame.scope);
        self.field(&Location { symbol, span, key: Vec::new(), sequence })
    }

    /// The update of a symbol among `updates`, or those of a table among `buffers`.
    pub fn pending(
        &self,
        symbol: SymbolId,
        span: Span,
        [updates, buffers]: [&str; 2],
    ) -> TokenStream {
        let field = self.context.pending_field(symbol, None, span);
        let is_table = self.context.program.symbols[symbol].is_table();
        let holder = Ident::new(if is_table { buffers } else { updates }, Span::call_site());
        quote!(#holder.#field)
    }

    /// A table marks the location that it opens.
    pub fn mark_copy(&self, owner: &Owner) -> TokenStream {
        match owner {
            Owner::Symbol(symbol) if !self.is_in_table(owner) => {
                let copy = self.copy_of(*symbol);
                if self.is_lazy(*symbol) { quote!() } else { quote!(#copy.is_changed = true;) }
            }
            _ => quote!(),
        }
    }

    pub fn begin_copy(&self, scope: ScopeId, symbol: SymbolId, span: Span) -> TokenStream {
        let copy = copy(scope, symbol);
        let field = self.outer_field(symbol, span);
        let sort = if self.context.program.symbols[symbol].is_table() {
            quote!(TableCopy)
        } else {
            quote!(ValueCopy)
        };
        let made = match self.spare(scope, symbol) {
            Some(spare) => quote!(__asm::ValueCopy::reuse(&mut #spare, &#field)),
            None if self.is_overlaid(symbol) => {
                let is_single = self.frames.last().map(|frame| frame.overlaid[&symbol]);
                quote!(__asm::Overlay::<_, #is_single>::of(&#field))
            }
            None if self.is_lazy(symbol) => {
                quote!(__asm::LazyCopy::<_, __asm::#sort<_>>::of(&#field))
            }
            None => quote!(__asm::#sort::of(&#field)),
        };
        let list = if self.context.program.symbols[symbol].is_table() {
            quote!(of_table)
        } else {
            quote!(of_value)
        };
        let parts = self.lists_parts(symbol).then(|| parts(scope, symbol)).into_iter();
        quote!(let mut #copy = #made; #(let #parts = &__asm::ChangedParts::#list(&#field);)*)
    }

    /// Makes the copy the update, or else claims its changed parts. A clash goes to `__overlap`.
    pub fn end_copy(&mut self, scope: ScopeId, symbol: SymbolId, span: Span) -> TokenStream {
        let copy = copy(scope, symbol);
        let old = self.outer_field(symbol, span);
        let pending = self.pending(symbol, span, ["__updates", "__buffers"]);
        let site = self.update_site(span);
        if !self.lists_parts(symbol) {
            let handed = quote!(#copy.hand_to(&mut #pending, &#old, #site););
            return if self.is_lazy(symbol) {
                quote!(if let __asm::Some(#copy) = #copy.copy { #handed })
            } else {
                handed
            };
        }
        let new = self.field(&Location { symbol, span, key: Vec::new(), sequence: Some(scope) });
        let read = |value: &TokenStream| match self.context.program.symbols[symbol].is_table() {
            true => {
                quote!(__asm::Table::read(&#value, &__asm::Table::spot(&#value, &__changed.at)))
            }
            false => quote!(&#value),
        };
        let draft = match self.context.program.symbols[symbol].is_table() {
            true => quote!(#pending.draft(__asm::Table::spot(&#old, &__changed.at), &#old, #site)),
            false => quote!((0_u64, #pending.draft(&#old, #site))),
        };
        let new = match self.is_overlaid(symbol) {
            true => quote!(#copy.read(&__asm::Table::spot(&#old, &__changed.at))),
            false => read(&new),
        };
        let old = read(&old);
        let spare = self.spare(scope, symbol);
        self.spares.iter_mut().for_each(|spares| spares.extend(spare.clone()));
        let restore = spare.map(|spare| quote! {
            if __overlap.is_none() && __claimed.iter().all(|__changed| __changed.restore(#old, &mut #copy.value)) {
                #spare = __asm::Some(#copy);
            }
        });
        let parts = parts(scope, symbol);
        let symbol = number(symbol);
        quote! {
            let mut __claimed = #parts.take();
            __claimed.retain(|__changed| __overlap.is_none() && {
                let (__root, __draft) = #draft;
                let __claim = __changed.claim(&mut __buffers.__claims, ((#symbol, __root), __owner), #old, __draft);
                __overlap = __claim.err();
                __claim.is_ok_and(|__is_new| __is_new)
            });
            for __changed in &__claimed {
                __overlap = __overlap.or_else(|| __changed.copy(#new, #draft.1).err());
            }
            #restore
        }
    }

    /// Lists the part of the location `__at` that a path leads to, whose steps have been asked about.
    pub fn list_part(
        &mut self,
        symbol: SymbolId,
        (path, gate): (&[Step<&Term>], &TokenStream),
        span: Span,
    ) -> TokenStream {
        // Slices can overlap in any way, so they count as the whole.
        let is_slice =
            |step: &Step<&Term>| matches!(step, Step::Index(index, _) if index.facts.is_range);
        let path = &path[..path.iter().position(is_slice).unwrap_or(path.len())];
        let path = &path[..path.iter().rposition(is_claimed).map_or(0, |last| last + 1)];
        let ty = &self.context.program.symbols[symbol].ty;
        let mut part = quote!((*__asm::witness::<&#ty>().get()));
        let mut retrace = TokenStream::new();
        for (depth, step) in path.iter().enumerate() {
            part = part_of(&part, step, depth, span);
            let step_again = retrace_one(step, depth, span);
            retrace.extend(match is_claimed(step) {
                true => quote!(__trace.may_step()?; #step_again __trace.reached(__old);),
                false => step_again,
            });
        }
        let parts = parts(self.frames.last().map_or(0, |frame| frame.scope), symbol);
        let clash = self.overlap(symbol, span);
        let steps = plain_steps(path);
        let ways = cloned_ways(path);
        let descend = descend(path, span);
        quote!(#parts.add(
            (&__at, &#steps, #clash),
            __asm::handling(__asm::type_of!(#part)).get(),
            { #ways move |__old: &#ty, __trace| { #gate #retrace __asm::Some(__old) } },
            { #ways move |__part: &mut #ty| { #gate #descend __part } },
        );)
    }
}
