//! The state of the generator inside one function, and how faults leave a term.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

use super::aliases::Aliases;
use super::blocks::Process;
use super::journal::Journal;
use super::threads::Worker;
use super::variables::Loans;
use crate::analysis::{Placement, Region};
use crate::generate::context::{Context, number, position};
use crate::model::{
    Closures, ExternalId, Function, NodeId, ScopeId, SymbolId, Term, UpdateId, Valued, WatchId,
};
use crate::tokens::name_of;

/// What the functions of one machine collect together.
#[derive(Default)]
pub struct Shared {
    pub sites: Vec<TokenStream>,
    pub uses_arena: bool,
    pub chooses_in_sequence: bool,
    /// The variables that choices bind.
    pub chosen: BTreeSet<String>,
    /// The locals in which changes wait.
    pub deferred: Vec<Ident>,
    /// The locals that have the totals of deferred sums.
    pub totals: BTreeSet<Ident>,
    /// The locals that have several excerpts of a map, each with a `&mut` to that map.
    pub excerpts: BTreeMap<Ident, TokenStream>,
    /// How many loops hold queries, and can have their progress kept.
    pub loops: usize,
    /// The external symbols whose replies are read.
    pub projections: BTreeSet<ExternalId>,
}

pub struct Body<'a> {
    pub context: Context<'a>,
    pub placement: Placement,
    pub shared: &'a mut Shared,
    pub stored: HashMap<NodeId, Stored>,
    pub faults: Faults,
    /// The query terms under the strict term being written. They are evaluated before it.
    pub leaves: Vec<(Ident, TokenStream)>,
    /// Variables that hold indices and copies of receivers, and are yet to be declared.
    pub slots: Vec<TokenStream>,
    /// Whether an instance of a loop with queries may be under way.
    pub is_in_loop: bool,
    /// How many loops around this rule have their progress kept.
    pub tracked_depth: u32,
    /// Whether a loop here is evaluated whole: in a quorum, the guard of a choice or an abbreviation.
    pub is_untracked: bool,
    /// The `seq`s around this rule, outermost first.
    pub frames: Vec<Frame>,
    pub process: Option<Process<'a>>,
    pub journal: Journal,
    /// In a `forall`, the variables in which one instance's `seq` leaves its copies for the next.
    pub spares: Option<Vec<Ident>>,
    pub aliases: Aliases,
    /// Whether the rules have the state by `&mut`, for a `seq` that changes it in place.
    pub is_exclusive: bool,
    /// How the code being written has each variable that it does not declare.
    pub loans: Loans,
    /// Whether the code is in a closure, or in a macro that may put it into one.
    pub in_closure: bool,
    /// The variables, as terms, that are moved and not cloned.
    pub last_uses: HashSet<*const Term>,
    /// What must run before the current statement.
    pub hoisted: TokenStream,
    /// The blocks that run where a term uses their value.
    pub inline_blocks: HashMap<ScopeId, &'a Valued>,
    /// The `seq` in which a function is being written out.
    pub reads_from: Option<ScopeId>,
    /// The tables of which a loop around this rule writes a row.
    pub rows: Vec<SymbolId>,
    /// The symbols of which the loop around this rule holds the [`whole_copy`].
    pub copied: Vec<SymbolId>,
    /// Whether a loop around this rule is written in two halves.
    pub is_halved: bool,
    /// Whether the code is in a `forall`, or in a function, which one may call.
    pub is_repeated: bool,
    pub worker: Option<Worker>,
    /// The symbols that the code reads, if it may run on another thread.
    pub thread_reads: Option<BTreeSet<SymbolId>>,
    numbers_used: usize,
    pub asker: Option<Asker>,
    /// The fingerprint of the location being updated, whose value is in `__old`.
    pub spot: Option<String>,
    /// In an `until` condition, what it reads.
    pub reads: Option<Reads>,
}

/// What the code of an `until` condition has yet to tell `__reader` of.
#[derive(Default)]
pub struct Reads {
    /// The symbols that it reads in closures or functions, which cannot be given the reader.
    pub untold: u64,
    pub tells_cells: bool,
    /// The symbols that it tests for equality.
    pub compared: BTreeSet<SymbolId>,
}

/// A `seq` around the rule being written.
pub struct Frame {
    pub scope: ScopeId,
    /// The symbols of which it has a copy.
    pub symbols: BTreeSet<SymbolId>,
    /// Those of them whose copy is made at the first change.
    pub lazy: BTreeSet<SymbolId>,
    /// The tables among them whose copy is only an overlay, and whether that has one location at most.
    pub overlaid: BTreeMap<SymbolId, bool>,
    /// Whether the rule is a statement of it, and not part of a parallel one.
    pub is_in_order: bool,
    /// The symbols whose changes in that parallel statement claim their own parts.
    pub passed_on: BTreeSet<SymbolId>,
    /// The changes in that parallel statement which may wait, to be made in place.
    pub waiting: BTreeSet<UpdateId>,
    pub watches: Vec<WatchId>,
    /// Whether a fault can unwind out of a statement. The `seq` as a whole catches it.
    pub unwinds: bool,
}

impl Frame {
    pub fn new(scope: ScopeId, symbols: BTreeSet<SymbolId>, watches: &[WatchId]) -> Self {
        Self {
            scope,
            symbols,
            lazy: BTreeSet::new(),
            overlaid: BTreeMap::new(),
            is_in_order: true,
            passed_on: BTreeSet::new(),
            waiting: BTreeSet::new(),
            watches: watches.to_vec(),
            unwinds: false,
        }
    }

    pub fn declare_watches(&self) -> TokenStream {
        let tags = self.watches.iter().copied().map(Term::watch);
        quote!(#(let #tags = 0;)*)
    }
}

pub fn copy(sequence: ScopeId, symbol: SymbolId) -> Ident {
    format_ident!("__copy_{sequence}_{symbol}")
}

/// The copy on which the rest of a loop makes its changes.
pub fn whole_copy(symbol: SymbolId) -> Ident {
    format_ident!("__whole_{symbol}")
}

#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub exit: Exit,
    /// Whether a user's macro may have put a closure in the way.
    pub in_macro: bool,
    pub breaks: bool,
    pub unwinds: bool,
}

/// How a fault leaves the innermost attempt.
#[derive(Clone, Copy, Default)]
pub enum Exit {
    /// Out of the block with this number.
    Break(usize),
    /// Out of a closure of ours.
    #[default]
    Return,
    /// Out of a closure of the user's, which has no way to return it.
    Unwind,
}

/// The form in which a node's value is kept.
#[derive(Clone, Copy, Default)]
pub struct Stored {
    /// In a `Result`. A node that holds a query is in a `Term` instead.
    pub can_fault: bool,
    /// As a reference to a lasting place.
    pub by_reference: bool,
}

/// What the terms of one rule have asked of its `__ask`.
#[derive(Default)]
pub struct Asker {
    pub query_terms: usize,
    pub needs_arena: bool,
}

/// The query terms under a strict term.
pub struct Leaves {
    /// Statements that give each a name.
    pub evaluation: TokenStream,
    /// An array of their `Needs`.
    pub needs: TokenStream,
}

/// An expression that is a `Result` with a fault as its error if it `can_fault`.
pub struct Attempt {
    pub tokens: TokenStream,
    pub can_fault: bool,
    /// Whether a fault can unwind out of it.
    pub unwinds: bool,
}

impl Attempt {
    pub fn result(self) -> TokenStream {
        let tokens = self.tokens;
        if self.can_fault { tokens } else { quote!(__asm::ok(#tokens)) }
    }

    /// As a `Term` that needs no reply.
    pub fn term(self) -> TokenStream {
        let tokens = self.tokens;
        if self.can_fault {
            quote!(__asm::Term::query_free(#tokens))
        } else {
            quote!(__asm::known(#tokens))
        }
    }
}

/// Adds the faults that unwind to a `Result`.
pub fn caught(result: TokenStream, unwinds: bool) -> TokenStream {
    if unwinds { quote!(__asm::catch::<Self, _>(|| #result)) } else { result }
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
            slots: Vec::new(),
            is_in_loop: false,
            tracked_depth: 0,
            is_untracked: false,
            frames: Vec::new(),
            process: None,
            journal: Journal::default(),
            spares: None,
            aliases: Aliases::default(),
            is_exclusive: false,
            loans: Loans::default(),
            in_closure: false,
            last_uses: HashSet::new(),
            hoisted: TokenStream::new(),
            inline_blocks: HashMap::new(),
            reads_from: None,
            rows: Vec::new(),
            copied: Vec::new(),
            is_halved: false,
            is_repeated: false,
            worker: None,
            thread_reads: None,
            numbers_used: 0,
            asker: None,
            spot: None,
            reads: None,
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
        let kind = format_ident!("{kind}");
        let position = position(span);
        self.add_site(quote!(__asm::Site(__asm::FailureKind::#kind, #text, __asm::at(#position))))
    }

    pub fn update_site(&mut self, span: Span) -> TokenStream {
        let position = position(span);
        self.add_site(quote!(__asm::update_at(#position)))
    }

    fn add_site(&mut self, site: TokenStream) -> TokenStream {
        let index = number(self.shared.sites.len());
        self.shared.sites.push(site);
        quote!(__asm::Fault(#index))
    }

    /// Leaves the innermost attempt with a fault.
    pub fn raise(&mut self, fault: &TokenStream) -> TokenStream {
        if std::mem::take(&mut self.faults.in_macro) {
            let direct = self.raise(fault);
            self.faults.in_macro = true;
            self.faults.unwinds = true;
            return quote!(__asm::if_unwinding!({ __asm::throw::<Self>(#fault) } else { #direct }));
        }
        match self.faults.exit {
            Exit::Break(number) => {
                self.faults.breaks = true;
                let label = label("fault", number);
                quote!(break #label __asm::Err(#fault))
            }
            Exit::Return => {
                self.faults.breaks = true;
                quote!(return __asm::Err(#fault))
            }
            Exit::Unwind => {
                self.faults.unwinds = true;
                quote!(__asm::throw::<Self>(#fault))
            }
        }
    }

    pub fn raise_new(&mut self, text: &str, span: Span) -> TokenStream {
        let site = self.site("Fault", text, span);
        self.raise(&site)
    }

    /// The value of a `Result`, or else its fault.
    pub fn or_raise(&mut self, result: &TokenStream) -> TokenStream {
        let raise = self.raise(&quote!(__fault));
        if let (Exit::Return, false) = (self.faults.exit, self.faults.in_macro) {
            return quote!(#result?);
        }
        quote!(match #result { __asm::Ok(__value) => __value, __asm::Err(__fault) => #raise })
    }

    /// What `write` wrote, and the declarations of its slots. A slot is assigned only once, so
    /// they go inside whatever repeats.
    pub fn slots_of<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> (TokenStream, T) {
        let outer = std::mem::take(&mut self.slots);
        let written = write(self);
        let slots = std::mem::replace(&mut self.slots, outer);
        (quote!(#(let #slots;)*), written)
    }

    pub fn with_slots(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        match self.slots_of(write) {
            (slots, tokens) if slots.is_empty() => tokens,
            (slots, tokens) => quote!(({ #slots #tokens })),
        }
    }

    /// Turns the faults of what `write` writes into a value, which borrows from no temporary.
    pub fn attempt(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> Attempt {
        let exit = Exit::Break(self.next_number());
        self.attempt_by(exit, write)
    }

    pub fn attempt_by(
        &mut self,
        exit: Exit,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> Attempt {
        let attempt = self.leaving_by(exit, |this| this.with_slots(write));
        if !attempt.unwinds {
            return attempt;
        }
        Attempt { tokens: caught(attempt.result(), true), can_fault: true, unwinds: false }
    }

    pub fn in_closure_if<T>(&mut self, is_inside: bool, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.in_closure;
        self.in_closure |= is_inside;
        let written = write(self);
        self.in_closure = outer;
        written
    }

    pub fn may_unwind(&self, term: &Term) -> bool {
        match term.facts.closures {
            Closures::None => false,
            Closures::Stored => self.context.program.stores_closures,
            Closures::Written => true,
        }
    }

    /// An attempt at a part of a term. To catch a fault that unwinds, it stands in a closure.
    pub fn attempt_at(
        &mut self,
        term: &Term,
        write: fn(&mut Self, &Term) -> TokenStream,
    ) -> Attempt {
        if term.may_jump() && !self.in_closure {
            // No jump leaves a closure, so such a fault is left to the `seq`.
            let attempt = self.open_attempt(|this| this.with_slots(|this| write(this, term)));
            self.faults.unwinds |= attempt.unwinds;
            return Attempt { unwinds: false, ..attempt };
        }
        let is_caught = !self.frames.is_empty() && term.has(&|it| self.may_unwind(it));
        self.in_closure_if(is_caught, |this| this.attempt(|this| write(this, term)))
    }

    /// Its temporaries live on. So its slots, and the faults that unwind, are left to the caller.
    pub fn open_attempt(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> Attempt {
        let exit = Exit::Break(self.next_number());
        self.leaving_by(exit, write)
    }

    pub fn leaving_by(
        &mut self,
        exit: Exit,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> Attempt {
        let outer = std::mem::replace(&mut self.faults, Faults { exit, ..Faults::default() });
        let tokens = self.in_closure_if(matches!(exit, Exit::Return), write);
        let Faults { breaks, unwinds, .. } = std::mem::replace(&mut self.faults, outer);
        let tokens = match exit {
            _ if !breaks => tokens,
            Exit::Break(number) => {
                let label = label("fault", number);
                quote!((#label: { __asm::ok(#tokens) }))
            }
            _ => quote!(__asm::ok(#tokens)),
        };
        Attempt { tokens, can_fault: breaks, unwinds }
    }

    /// A query-free term that is a region of its own, as a `Result`.
    pub fn whole_term(
        &mut self,
        term: &Term,
        write: fn(&mut Self, &Term) -> TokenStream,
    ) -> TokenStream {
        let nodes = self.declare_nodes(Region::Term(term));
        let result = self.attempt_at(term, write).result();
        quote!({ #nodes let __result = #result; __result })
    }
}
