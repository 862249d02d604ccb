//! `#[asm(parallel)] forall`. The runtime's `write::threads` says how it works.

use std::collections::BTreeSet;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::evaluations::stop_after_failure;
use super::writer::Body;
use crate::analysis::{Slab, SlabSort};
use crate::generate::context::numbered;
use crate::model::{Binder, Kind, Location, Rule, ScopeId, Shape, SymbolId, Term, Use};
use crate::tokens::generated_at;

/// The part of a parallel loop that runs on any thread. There `__mode` is the log.
pub struct Worker {
    /// What each sort of entry in the log stands for.
    entries: Vec<Entry>,
    /// The symbols that it writes directly.
    pub slabs: Vec<Slab>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Entry {
    /// The operands of this rule.
    Operands(*const Rule),
    /// The offsets of a row that has been written.
    Row(SymbolId),
}

/// The field of the buffers that knows how long the loop takes.
pub fn pace(scope: ScopeId) -> Ident {
    format_ident!("__pace_{scope}")
}

/// The variable through which a thread reads a symbol. A closure would capture the whole state, which
/// need not be `Sync`.
pub fn read(symbol: SymbolId) -> Ident {
    format_ident!("__read_{symbol}")
}

impl Worker {
    pub fn slab(&self, symbol: SymbolId) -> Option<&Slab> {
        self.slabs.iter().find(|slab| slab.prefix.symbol == symbol)
    }

    /// An entry, as an expression or a pattern. Its type is a balanced tree of `Result`s.
    pub fn tagged(&self, entry: Entry, content: TokenStream) -> TokenStream {
        fn tag(entries: &[Entry], entry: Entry, content: TokenStream) -> TokenStream {
            let (left, right) = entries.split_at(entries.len() / 2);
            if left.is_empty() {
                return content;
            }
            let (variant, half) =
                if left.contains(&entry) { (quote!(Ok), left) } else { (quote!(Err), right) };
            let inner = tag(half, entry, content);
            quote!(__asm::#variant(#inner))
        }
        tag(&self.entries, entry, content)
    }
}

/// The rules that the calling thread has to make.
fn effects(rule: &Rule) -> Vec<&Rule> {
    match rule {
        Rule::Update { .. } | Rule::Change(_) | Rule::Spawn(..) => vec![rule],
        _ => rule.subrules().into_iter().flat_map(effects).collect(),
    }
}

/// What a thread computes of an operand. A constant or a closure is left where it stands, and a
/// reference to a value of the thread's would not outlive the instance.
fn computed(operand: &Term) -> Option<&Term> {
    match &operand.kind {
        _ if operand.is_closure() => None,
        Kind::Rust { shape: Shape::Atom, .. } => None,
        Kind::Rust { shape: Shape::Borrow, operands, .. } => {
            let target = &operands[0].2;
            Some(if matches!(target.root().kind, Kind::Read(_)) { operand } else { target })
        }
        _ => Some(operand),
    }
}

/// The operand, with the variable in the place of what has been [`computed`].
fn replayed(operand: &Term, name: &Ident) -> Term {
    let mut variable = Term::atom(quote_spanned!(generated_at(operand.span)=> #name), operand.span);
    match computed(operand) {
        None => operand.clone(),
        Some(part) if std::ptr::eq(part, operand) => {
            variable.facts.is_primitive = operand.facts.is_primitive;
            variable.facts.is_range = operand.facts.is_range;
            variable
        }
        Some(_) => {
            let hole = Term::hole(0);
            Term::rust(quote!(&#hole), [(Use::Place, variable)], Shape::Borrow, operand.span)
        }
    }
}

impl<'a> Body<'a> {
    /// The loop over `__range`. `alone` is that loop without the attribute.
    pub fn on_threads(
        &mut self,
        attribute: Span,
        (over, body): (&Binder, &'a Rule),
        alone: &TokenStream,
    ) -> TokenStream {
        let context = self.context;
        let has_second_tables = self.frames.is_empty() && self.copied.is_empty();
        let mut slabs = if has_second_tables {
            context.analysis.slabs(context.program, over, body)
        } else {
            Vec::new()
        };
        slabs.retain(|slab| !self.rows.contains(&slab.prefix.symbol));
        let rows = slabs.iter().filter(|slab| slab.sort == SlabSort::Rows);
        let rows: Vec<_> = rows.map(|slab| slab.prefix.clone()).collect();
        let effects = effects(body);
        let entries = effects.iter().map(|rule| Entry::Operands(*rule));
        let entries = entries.chain(rows.iter().map(|row| Entry::Row(row.symbol))).collect();

        let loan = self.loan(over, &slabs);
        let read = body.all_terms().into_iter().flat_map(|term| context.program.symbols_read(term));
        let borrows =
            self.begin_reads(read.chain(slabs.iter().map(|it| it.prefix.symbol)).collect());
        self.worker = Some(Worker { entries, slabs: Vec::new() });
        let logging = self.query_free_loop(over, body);
        self.worker.iter_mut().for_each(|worker| worker.slabs.clone_from(&slabs));
        let writing = self.with_slabs(&slabs, |this| this.query_free_loop(over, body));
        self.thread_reads = None;
        let arms = self.worker.take().map(|worker| self.replay(&worker, &effects, &rows));

        let pace = pace(over.scope);
        let pace = if self.frames.is_empty() { quote!(__buffers.#pace) } else { quote!(#pace) };
        let (lend, give_back) = (loan.lend, loan.give_back);
        let compute = quote_spanned! {generated_at(attribute)=>
            |__range, __slabs, __mode| match __slabs {
                __asm::Some(__slabs) => { #writing }
                __asm::None => { #logging }
            }
        };
        let share = quote_spanned!(generated_at(attribute)=> __asm::share(__lap, __batches, __slabs, #compute, |__task| {
            match __task {
                __asm::Task::Replay(__entries) => for __entry in __entries { match __entry { #arms } },
                __asm::Task::Evaluate(__range) => { #alone }
            }
            true
        }));
        let stop = stop_after_failure();
        let shared = quote! {
            #borrows
            #lend
            let __batches = __asm::cutter(__asm::Type::of(&__range)).batches(__range);
            let __is_whole = #share;
            #give_back
            #stop
        };
        let unshared = if self.may_outline() { self.whole_loop(alone) } else { alone.clone() };
        let missing = quote_spanned!(attribute=> ::core::compile_error!("`parallel` needs the `rayon` feature of `asm-runtime`"););
        quote! {
            __asm::if_rayon!({
                let __range = ::core::iter::IntoIterator::into_iter(__range);
                let mut __lap = #pace.begin::<Self, __M>(&__range);
                match &mut __lap {
                    __asm::Some(__lap) if const { !__M::EXPLAINS && !__M::TRACKS } && __lap.is_shared() => {
                        #shared
                    }
                    _ => { #unshared }
                }
                #pace.end(__lap);
            } else {
                #missing #alone
            });
        }
    }

    /// Has the code that follows read these symbols through variables, and declares those.
    pub fn begin_reads(&mut self, symbols: BTreeSet<SymbolId>) -> TokenStream {
        let variables = symbols.iter().copied().map(read);
        let fields = symbols.iter().map(|id| &self.context.program.symbols[*id].name);
        let borrows = quote!(#(let #variables = &__state.#fields;)*);
        self.thread_reads = Some(symbols);
        borrows
    }

    /// A statement has buffers of its own, so it first takes the paces of its loops from the machine's.
    pub fn take_paces(&self, statement: &Rule) -> TokenStream {
        let is_inside = |scope: &ScopeId| {
            statement.has(&|it| matches!(it, Rule::Forall { over, .. } if over.scope == *scope))
        };
        let scopes = self.context.program.threaded.keys().copied().filter(is_inside);
        let paces: Vec<_> = scopes.filter(|_| self.frames.len() == 1).map(pace).collect();
        quote!(#(let #paces = &mut __buffers.#paces;)*)
    }

    /// An update, a change or a `spawn` on a thread.
    pub fn effect_on_thread(&mut self, rule: &Rule) -> Option<TokenStream> {
        let worker = self.worker.as_ref()?;
        match rule {
            Rule::Update { location, .. } if worker.slab(location.symbol).is_some() => return None,
            Rule::Change(change) if worker.slab(change.location.symbol).is_some() => {
                return Some(self.change_in_slab(change));
            }
            Rule::Update { .. } | Rule::Change(_) | Rule::Spawn(..) => {}
            _ => return None,
        }
        let entry = worker.tagged(Entry::Operands(rule), quote!(__operands));
        let operands = self.evaluate(false, |this| {
            let terms = rule.terms().into_iter().filter_map(computed);
            let values: Vec<_> = terms.map(|term| this.value(term)).collect();
            quote!((#(#values,)*))
        });
        let added = operands.then(&[(quote!(__operands), quote!(__mode.add(#entry);))], &quote!());
        Some(quote!(#added;))
    }

    /// The arms of a `match` on an entry.
    fn replay(&mut self, worker: &Worker, effects: &[&Rule], rows: &[Location]) -> TokenStream {
        let mut arms = if effects.is_empty() { quote!(() => {}) } else { quote!() };
        for rule in effects {
            let terms = rule.terms();
            let names = numbered("operand", terms.len());
            let operands = terms.iter().zip(&names);
            let bound =
                operands.clone().filter(|(term, _)| computed(term).is_some()).map(|it| it.1);
            let pattern = worker.tagged(Entry::Operands(*rule), quote!((#(#bound,)*)));
            let mut operands: Vec<_> = operands.map(|(term, name)| replayed(term, name)).collect();
            let made = match rule {
                Rule::Change(change) => self.change(&change.with_terms(operands)),
                Rule::Spawn(process, _) => self.spawn(*process, &operands),
                Rule::Update { id, location, value } => {
                    let value = operands.pop().unwrap_or_else(|| value.clone());
                    self.update(*id, &Location { key: operands, ..location.clone() }, &value)
                }
                _ => continue,
            };
            arms.extend(quote!(#pattern => { #made }));
        }
        for row in rows {
            let pattern = worker.tagged(Entry::Row(row.symbol), quote!(__offsets));
            let pending = self.context.pending_field(row.symbol, None, row.span);
            arms.extend(quote! {
                #pattern => if !__buffers.#pending.note(__offsets) { __mode.give_up(); return __asm::stop(); },
            });
        }
        arms
    }
}
