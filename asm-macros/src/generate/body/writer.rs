//! The state of the generator inside one function, and how faults leave a term.

use std::collections::HashMap;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

use crate::analysis::{Placement, Region};
use crate::generate::context::{Context, position};
use crate::model::{Function, NodeId, Term};
use crate::tokens::name_of;

/// What the functions of one machine collect together.
#[derive(Default)]
pub struct Shared {
    pub sites: Vec<TokenStream>,
    pub uses_arena: bool,
}

pub struct Body<'a> {
    pub context: Context<'a>,
    pub placement: Placement,
    pub shared: &'a mut Shared,
    pub stored: HashMap<NodeId, Stored>,
    pub faults: Faults,
    /// The query terms under the strict term being written. They are evaluated before it.
    pub leaves: Vec<(Ident, TokenStream)>,
    numbers_used: usize,
    pub asker: Option<Asker>,
    /// The fingerprint of the location being updated, whose value is in `__old`.
    pub spot: Option<String>,
}

#[derive(Clone, Copy, Default)]
pub struct Faults {
    /// The number of the innermost attempt.
    label: usize,
    /// No `break` can leave a closure, so there a fault unwinds.
    pub in_closure: bool,
    pub breaks: bool,
    pub unwinds: bool,
}

/// The form in which a node's value is kept.
#[derive(Clone, Copy, Default)]
pub struct Stored {
    /// In a `Result`. A node that holds a query is in a `Term` instead.
    pub can_fault: bool,
    /// As a reference to a lasting place.
    pub by_reference: bool,
    pub unwinds: bool,
}

/// What the terms of one rule have asked of its `__ask`.
#[derive(Default)]
pub struct Asker {
    pub query_terms: usize,
    pub needs_arena: bool,
}

/// An expression that is a `Result` with a fault as its error if it `can_fault`.
pub struct Attempt {
    pub tokens: TokenStream,
    pub can_fault: bool,
    /// Whether its value may be or hold a closure that unwinds.
    pub unwinds: bool,
}

impl Attempt {
    pub fn result(self) -> TokenStream {
        let tokens = self.tokens;
        if self.can_fault { tokens } else { quote!(__asm::Ok::<_, __asm::Fault>(#tokens)) }
    }
}

pub fn label(name: &str, number: usize) -> syn::Lifetime {
    syn::Lifetime::new(&format!("'__{name}_{number}"), Span::call_site())
}

impl<'a> Body<'a> {
    pub fn new(context: Context<'a>, placement: Placement, shared: &'a mut Shared) -> Self {
        Self {
            context,
            placement,
            shared,
            stored: HashMap::new(),
            faults: Faults::default(),
            leaves: Vec::new(),
            numbers_used: 0,
            asker: None,
            spot: None,
        }
    }

    /// For a name or a label that no other has.
    pub fn next_number(&mut self) -> usize {
        self.numbers_used += 1;
        self.numbers_used
    }

    pub fn function_name(function: &Function) -> Ident {
        format_ident!("__derived_{}", name_of(&function.name))
    }

    /// Registers a place that can fail a step, with a `FailureKind`'s name.
    pub fn site(&mut self, kind: &str, text: &str, span: Span) -> TokenStream {
        let (index, kind, position) =
            (self.shared.sites.len() as u32, format_ident!("{kind}"), position(span));
        self.shared.sites.push(quote!(__asm::Site(__asm::FailureKind::#kind, #text, #position)));
        quote!(__asm::Fault(#index))
    }

    /// Leaves the innermost attempt with a fault.
    pub fn raise(&mut self, fault: &TokenStream) -> TokenStream {
        if self.faults.in_closure {
            self.faults.unwinds = true;
            quote!(__asm::throw(#fault))
        } else {
            self.faults.breaks = true;
            let label = label("fault", self.faults.label);
            quote!(break #label __asm::Err(#fault))
        }
    }

    pub fn raise_new(&mut self, text: &str, span: Span) -> TokenStream {
        let site = self.site("Fault", text, span);
        self.raise(&site)
    }

    /// The value of a `Result`, or else its fault.
    pub fn or_raise(&mut self, result: &TokenStream) -> TokenStream {
        let raise = self.raise(&quote!(__fault));
        quote!(match #result { __asm::Ok(__value) => __value, __asm::Err(__fault) => #raise })
    }

    /// Turns the faults of what `write` writes into a value.
    pub fn attempt(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> Attempt {
        let label = self.next_number();
        let outer = std::mem::replace(&mut self.faults, Faults { label, ..Faults::default() });
        let mut tokens = write(self);
        let Faults { breaks, unwinds, .. } = std::mem::replace(&mut self.faults, outer);
        if breaks || unwinds {
            tokens = quote!(__asm::Ok::<_, __asm::Fault>(#tokens));
        }
        if breaks {
            let label = self::label("fault", label);
            tokens = quote!((#label: { #tokens }));
        }
        if unwinds {
            tokens = quote!(__asm::catch(|| #tokens));
        }
        Attempt { tokens, can_fault: breaks || unwinds, unwinds }
    }

    /// A query-free term that is a region of its own, as a `Result`.
    pub fn whole_term(
        &mut self,
        term: &Term,
        write: fn(&mut Self, &Term) -> TokenStream,
    ) -> TokenStream {
        let nodes = self.declare_nodes(Region::Term(term));
        let result = self.attempt(|this| write(this, term)).result();
        quote!({ #nodes let __result = #result; __result })
    }
}
