//! Abbreviations: each is computed at most once, where the placement has put it.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

use super::code::Code;
use super::writer::{Body, Stored};
use crate::analysis::{Placed, Region};
use crate::model::{NodeId, Term};

pub fn variable(node: NodeId) -> Ident {
    format_ident!("__let_{node}")
}

impl Body<'_> {
    pub fn declare_nodes(&mut self, region: Region) -> TokenStream {
        let nodes = self.placement.declared.get(&region).cloned().unwrap_or_default();
        let spot = self.spot.take();
        let declarations = nodes.into_iter().rev().map(|node| self.declare_node(node)).collect();
        self.spot = spot;
        declarations
    }

    fn declare_node(&mut self, node: NodeId) -> TokenStream {
        let term = &self.context.program.nodes[node];
        let name = variable(node);
        let is_lazy = self.placement.placed[&node] == Placed::Lazy;
        // A closure that captured the queries would keep every rule from issuing one.
        let outer = if is_lazy { self.asker.take() } else { None };
        let is_for_loops =
            self.context.analysis.nodes_in_loops.as_ref().is_some_and(|it| it.contains(&node));
        let was_untracked = self.is_untracked;
        self.is_untracked |= is_for_loops;
        let is_shared = is_lazy
            && self.thread_reads.is_none()
            && self.context.analysis.threaded_nodes.contains(&node);
        let borrows = is_shared.then(|| self.begin_reads(self.context.program.symbols_read(term)));
        let (mut value, stored) = self.in_closure_if(is_lazy, |this| this.node_value(term));
        self.thread_reads.take_if(|_| is_shared);
        self.is_untracked = was_untracked;
        self.asker = self.asker.take().or(outer);
        self.stored.insert(node, stored);
        if !is_lazy {
            return quote!(let #name = &(#value););
        }
        if is_for_loops && self.can_track() {
            let depth = self.tracked_depth;
            value =
                quote!(__asm::outside_loops::<Self, __M, _>(__queries, #depth, |__queries| #value));
        }
        let cell = format_ident!("__cell_{node}");
        let parameter =
            term.asks().then(|| quote!(__queries: &mut __asm::Queries<Self, __M::Layout>));
        let (empty, force) = match is_shared {
            true => (
                quote!(
                    __asm::if_rayon!({ __asm::SharedCell::empty() } else { __asm::OnceCell::new() })
                ),
                quote!((__asm::if_rayon!({ __asm::SharedCell::force } else { __asm::force }))),
            ),
            false => (quote!(__asm::OnceCell::new()), quote!(__asm::force)),
        };
        quote! {
            #borrows
            let #cell = #empty;
            let #name = __asm::typed(|#parameter| #force(&#cell, || #value));
        }
    }

    fn node_value(&mut self, term: &Term) -> (TokenStream, Stored) {
        let mut stored = Stored::default();
        let mut by_reference = false;
        let keep = |this: &mut Self| {
            let kept;
            (kept, by_reference) = this.code(term).kept(term);
            kept
        };
        let value = if term.asks() {
            let (asker, value) = self.with_asker(true, |this| {
                if term.facts.guard.is_some() {
                    return this.guard(term);
                }
                this.strict(true, keep)
            });
            quote!({ #asker let __node = #value; __node })
        } else {
            let attempt = self.attempt(keep);
            stored.can_fault = attempt.can_fault;
            attempt.tokens
        };
        (value, Stored { by_reference, ..stored })
    }

    /// A reference to what is kept of a node that is not inlined.
    pub fn stored_node(&mut self, node: NodeId) -> TokenStream {
        let name = variable(node);
        let asks = self.context.program.nodes[node].asks();
        let queries = asks.then(|| self.queries());
        if asks {
            self.need_arena();
        }
        if self.placement.placed[&node] == Placed::Lazy {
            quote!(#name(#queries))
        } else {
            quote!(#name)
        }
    }

    pub fn shared_node(&mut self, node: NodeId, span: Span) -> Code {
        let term = &self.context.program.nodes[node];
        match self.placement.placed[&node] {
            Placed::Inline => return self.code(term),
            Placed::Given => {
                let name = variable(node);
                return Code::behind(&self.or_raise(&quote!(#name())), span);
            }
            Placed::Eager | Placed::Lazy => {}
        }
        let kept = self.stored_node(node);
        let stored = self.stored[&node];
        let code = if term.asks() {
            self.leaf(quote!(#kept.as_ref()), span)
        } else if stored.can_fault {
            self.inside_result(&quote!(*#kept), span)
        } else {
            Code::behind(&kept, span)
        };
        if stored.by_reference { Code::behind(&code.tokens, span) } else { code }
    }
}
