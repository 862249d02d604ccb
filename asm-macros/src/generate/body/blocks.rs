//! The one function of a process: a loop over the *blocks* of its control flow.
//!
//! A block begins only where a step can come in from a pause: at an arm, and where such an arm joins
//! other code. Within a block the statements keep the shape that they are written in.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::Type;

use super::evaluations::fail;
use super::journal::{Subject, bit};
use super::loops::nth;
use super::variables::Holders;
use super::writer::{Body, Frame, copy, label};
use crate::analysis::{Liveness, Point, Stage, Start, last_uses};
use crate::generate::context::numbered;
use crate::model::{PauseId, ProcessId, Rule, ScopeId, Sequence, SymbolId};
use crate::tokens::canonical_text;
use crate::types::{borrows, borrows_briefly, is_flat};

#[derive(Clone, Copy)]
pub struct Block {
    number: usize,
    start: Start,
}

/// Where the jumps out of a loop or a block with a value go.
#[derive(Clone, Copy)]
pub struct Targets {
    /// The number of the block in which it has its label.
    pub written_in: usize,
    pub again: Option<Block>,
    pub after: Option<Block>,
}

pub struct Process<'a> {
    pub root: ProcessId,
    pub liveness: Rc<Liveness>,
    pub holders: Holders<'a>,
    /// The holders of variables that have no type.
    pub homes: BTreeSet<Ident>,
    /// The number of the block being written.
    pub current: usize,
    /// Where the statement being written goes on after one of its pauses.
    pub next: Option<Block>,
    pub targets: HashMap<ScopeId, Targets>,
    /// The loops whose rounds are numbered.
    pub counted: BTreeSet<ScopeId>,
    /// Whether the statement is in a `late` block, whose end is not that of the process.
    pub is_late: bool,
    /// A point, a pattern for the arm by which a step comes in there, and the block for that.
    pub entries: Vec<(&'a Point, TokenStream, Block)>,
    /// For a `select` with an `async` arm, the block of each other arm.
    pub rivals: HashMap<PauseId, BTreeMap<usize, Block>>,
    /// The points whose frames are made only once the step has succeeded, by their numbers.
    pub exits: BTreeMap<usize, &'a Point>,
    /// For each block that is given a value, the index of its type.
    values: Vec<Option<usize>>,
    /// They are parameters of the enum of blocks. Equal ones share one, since each slows `rustc` at every jump.
    value_types: Vec<TokenStream>,
    /// In the order of the text, so that `rustc` knows a value's type before it is used.
    arms: Vec<TokenStream>,
}

fn variant(number: usize) -> Ident {
    format_ident!("__Block{number}")
}

impl<'a> Body<'a> {
    pub fn process(&mut self) -> &mut Process<'a> {
        self.process.as_mut().expect("only the statements of a process come here")
    }

    /// `value` is the type of the value that it is given, or `_`.
    pub fn new_block(&mut self, start: Start, value: Option<Type>) -> Block {
        let Process { values, value_types, .. } = self.process();
        values.push(value.map(|ty| {
            let is_same = |other: &TokenStream| {
                !borrows(&ty)
                    && !borrows_briefly(&ty)
                    && canonical_text(other) == canonical_text(&ty)
            };
            value_types.iter().position(is_same).unwrap_or_else(|| {
                value_types.push(quote!(#ty));
                value_types.len() - 1
            })
        }));
        Block { number: values.len() - 1, start }
    }

    fn block_pattern(&mut self, block: Block) -> TokenStream {
        let variant = variant(block.number);
        let value = self.process().values[block.number].map(|_| quote!((__value)));
        quote!(__Block::#variant #value)
    }

    /// Goes on with a block, and gives it `__value` if it takes one.
    pub fn jump(&mut self, block: Block) -> TokenStream {
        let liveness = Rc::clone(&self.process().liveness);
        let variables = self.leave_in_holders(liveness.at(block.start));
        let block = self.block_pattern(block);
        let label = self.step_label();
        quote!({ #variables __block = #block; continue #label; })
    }

    pub fn step_label(&self) -> syn::Lifetime {
        label("seq", self.frames.first().map_or(0, |frame| frame.scope))
    }

    /// Writes a block. If its code comes to an end, it goes on as the current statement does.
    pub fn write_block(
        &mut self,
        block: Block,
        falls: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) {
        let process = self.process();
        let liveness = Rc::clone(&process.liveness);
        let outer = std::mem::replace(&mut process.current, block.number);
        let position = process.arms.len();
        process.arms.push(TokenStream::new());
        let span =
            self.context.point(self.process.as_ref().map_or(0, |it| it.root), Stage::Start).span;
        let misfit = |this: &mut Self| {
            let fail = fail(&this.site("Fault", "a stored value no longer fits its pattern", span));
            quote!(#fail return __asm::stop())
        };
        let code = self.with_variables(liveness.at(block.start), misfit, |this| {
            let code = write(this);
            let end = match this.process().next.filter(|_| falls) {
                Some(next) => this.jump(next),
                None => quote!(::core::unreachable!()),
            };
            quote!({ #code } #end)
        });
        let pattern = self.block_pattern(block);
        let process = self.process();
        process.arms[position] = quote!(#pattern => { #code });
        process.current = outer;
    }

    /// The body of the function for a process that can be started.
    pub fn process_body(&mut self, root: ProcessId, whole: &'a Rule) -> TokenStream {
        let Rule::Seq(sequence) = whole else { return quote!(__asm::stop()) };
        let Sequence { scope, symbols, watches, body, .. } = &**sequence;
        let program = self.context.program;
        // With notes for these too, the benchmark `send_and_run` takes 31 instructions in place of 20.
        let is_copied =
            |id: &SymbolId| !program.symbols[*id].is_table() && is_flat(&program.symbols[*id].ty);
        self.frames.push(Frame::new(
            *scope,
            symbols.iter().copied().filter(is_copied).collect(),
            watches,
        ));
        self.process = Some(Process {
            root,
            liveness: Liveness::of(program, whole).into(),
            holders: Holders::default(),
            homes: BTreeSet::new(),
            current: 0,
            next: None,
            targets: HashMap::new(),
            counted: BTreeSet::new(),
            is_late: false,
            entries: Vec::new(),
            rivals: HashMap::new(),
            exits: BTreeMap::new(),
            values: Vec::new(),
            value_types: Vec::new(),
            arms: Vec::new(),
        });
        self.last_uses = last_uses(program, body);
        let first = self.new_block(Start::Rule(body), None);
        let start = self.context.point(root, Stage::Start);
        self.process().entries.push((start, quote!(_), first));
        self.write_block(first, false, |this| this.region(body));

        let blocks = self.blocks();
        let exits = self.exits();
        let notes = self.declare_notes();
        let (begin_copies, end_copies) = self.flat_copies(*scope);
        let scratch = body.has(&|rule| matches!(rule, Rule::Par(..) | Rule::Choose(_))).then(|| quote! {
            let __updates = &mut { <Self as __asm::Code<Self>>::NO_UPDATES };
            let __scratch = &mut <<Self as __asm::Code<Self>>::Buffers as ::core::default::Default>::default();
        });
        let watches = self.frames.last().map(Frame::declare_watches);
        // A join of no items goes on at once, and must not see what the step began with.
        let joins_each = |rule: &Rule| matches!(rule, Rule::Pause(it) if it.join().is_some_and(|it| it.is_for_each));
        let given = body.has(&joins_each).then(|| quote!(let mut __given = __given;));
        let frame = self.context.frame_type();
        let flags = self.journal.declare_flags();
        let has_notes = !self.journal.subjects.is_empty();
        let begin = self.journal.begin(&quote!(__asm::Some(__frame)));
        let Process { holders, counted, homes, .. } = self.process();
        let own = holders.declare_own();
        let lent = holders.declare_lent();
        let counters = counted.iter().copied().map(nth);
        let homes = homes.iter();
        let mut step = quote!(#lent #(let mut #homes;)* #blocks);
        if has_notes {
            step = quote! {
                #notes #begin
                {
                    let (__state, __frame, __journal) = __transaction.parts();
                    let __frame: &mut #frame = __asm::inside(__frame);
                    #step
                }
                __transaction.commit(__effects);
            };
        }
        quote! {
            #given #watches #flags #scratch #begin_copies #own
            #(let mut #counters = __asm::usize::MAX;)*
            let mut __exit: __asm::usize = 0;
            { #step }
            #end_copies #exits
            __asm::stop()
        }
    }

    /// Comes in from the frame, and runs blocks until one stops. Returns if the step has failed.
    fn blocks(&mut self) -> TokenStream {
        let mut entries = TokenStream::new();
        for (point, arm, block) in self.process().entries.clone() {
            let frame = self.context.frame_pattern(point);
            let variables = self.take_from_frame(point);
            let block = self.block_pattern(block);
            entries.extend(quote!((#frame, #arm) => { #variables #block }));
        }
        let label = self.step_label();
        let Process { values, value_types, arms, .. } = self.process();
        let parameters = numbered("Value", value_types.len());
        let variants = values.iter().enumerate().map(|(number, value)| {
            let name = variant(number);
            let value = value.iter().map(|index| &parameters[*index]);
            quote!(#name #((#value))*)
        });
        let declaration = quote!(enum __Block<#(#parameters),*> { #(#variants),* });
        let run = quote! {
            let mut __block: __Block<#(#value_types),*> = match (&mut *__frame, __arm) { #entries _ => return __asm::stop() };
            #label: loop { match __block { #(#arms)* } }
        };
        let unwinds = self.frames.last().is_some_and(|frame| frame.unwinds);
        let run = if unwinds { Self::catching(&run) } else { run };
        quote!(#declaration #run if __mode.failed() { return __asm::stop(); })
    }

    fn points_of_process(&mut self) -> Vec<&'a Point> {
        let root = self.process().root;
        self.context.analysis.points.iter().filter(|point| point.root == root).collect()
    }

    /// Makes the frame for `__exit`. Variables move out of the old frame only once the step has succeeded.
    fn exits(&mut self) -> Option<TokenStream> {
        let exits = std::mem::take(&mut self.process().exits);
        let mut frames = TokenStream::new();
        for (number, point) in &exits {
            let frame = self.frame_from_holders(point);
            frames.extend(quote!(#number => #frame,));
        }
        let mut patterns = Vec::new();
        let mut moves = Vec::new();
        for point in self.points_of_process() {
            let taken = self.take_over(point);
            if !taken.is_empty() {
                patterns.push(self.context.frame_pattern(point));
                moves.push(taken);
            }
        }
        (!exits.is_empty()).then(|| quote!(if __exit != 0 {
            if #(::core::matches!(__frame, #patterns) ||)* false {
                match ::core::mem::replace(__frame, __Frame::__Gone) { #(#patterns => { #moves })* _ => {} }
            }
            __effects.next = __asm::Some(match __exit { #frames _ => ::core::unreachable!() });
        }))
    }

    /// What makes the notes of each symbol and holder.
    fn declare_notes(&mut self) -> TokenStream {
        let subjects = self.journal.subjects.clone();
        let declare = |subject| match subject {
            Subject::Symbol(id) => self.notes_of_symbol(id),
            Subject::Holder(holder) => self.notes_of_holder(holder),
        };
        subjects.into_iter().map(declare).collect()
    }

    fn notes_of_holder(&mut self, holder: usize) -> TokenStream {
        let mut arms = TokenStream::new();
        for point in self.points_of_process() {
            let frame = self.context.frame_pattern(point);
            let fields = self.lent_fields(point).into_iter().filter(|(own, _)| *own == holder);
            arms.extend(fields.map(|(_, name)| quote!(#frame => #name,)));
        }
        let frame = self.context.frame_type();
        let ty = self.process().holders.type_of(holder);
        let notes = Subject::Holder(holder).notes();
        quote!(let #notes = __asm::of_variable::<#frame, #ty, _>(|__frame| match __frame { #arms _ => ::core::unreachable!() });)
    }

    /// A symbol that is cheap to copy needs no notes: its copy is written back once the step has succeeded.
    fn flat_copies(&self, scope: ScopeId) -> (TokenStream, TokenStream) {
        let mut begin = TokenStream::new();
        let mut end = TokenStream::new();
        for &id in self.frames.iter().flat_map(|frame| &frame.symbols) {
            let copy = copy(scope, id);
            let field = &self.context.program.symbols[id].name;
            let symbol = self.context.symbol(id);
            let bit = bit(id);
            begin.extend(quote!(let mut #copy = __asm::ValueCopy::of(&__state.#field);));
            end.extend(quote!(#copy.write_to(&mut __state.#field, (#symbol, #bit), __effects);));
        }
        (begin, end)
    }
}
