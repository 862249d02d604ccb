//! The function for one stretch of a process: how it gets at its variables, and stores them again.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::pauses::{Entry, exit};
use super::roots::fail;
use super::undo::Logs;
use super::writer::{Body, Frame, copy, label};
use crate::analysis::{Point, Stage};
use crate::model::{PauseId, Rule, Sequence, Storage, SymbolId, Variable};
use crate::tokens::idents;
use crate::types::{is_collection, is_flat};

/// How a stretch has a variable that was stored. The frame must stay as it is until the step succeeds.
#[derive(Clone, Copy, PartialEq)]
pub enum Loan {
    /// By reference.
    Shared,
    /// A standard collection, by `&mut`. Its changes are logged.
    Exclusive,
    /// As a clone that it only reads, or gives away.
    Spare,
    /// As a clone, which takes its place.
    Own,
}

pub struct Stretch<'a> {
    pub point: &'a Point,
    /// Whether it is in a `late` block, whose end is not that of the process.
    pub is_late: bool,
    /// By the index of the variable, while that is in scope.
    loans: BTreeMap<usize, Loan>,
    pub logs: Logs,
    /// What builds each frame that takes variables from the old one.
    exits: Vec<TokenStream>,
}

impl<'a> Body<'a> {
    /// If it may not `change` them, the frame is shared.
    pub fn begin_stretch(&mut self, point: &'a Point, changes: bool) -> BTreeMap<usize, Loan> {
        let processes = &self.context.program.processes;
        let loan = |index: usize, ty| {
            let Variable { is_mutable, may_move, .. } = processes.variables[index];
            match (is_mutable && changes, is_collection(ty)) {
                _ if matches!(point.stage, Stage::Late(_)) => Loan::Own,
                (true, true) => Loan::Exclusive,
                (true, false) => Loan::Own,
                (false, false) if changes && is_flat(ty) => Loan::Own,
                (false, false) if may_move => Loan::Spare,
                (false, _) => Loan::Shared,
            }
        };
        let fields = point
            .fields
            .iter()
            .filter_map(|field| Some((processes.index_of(&field.variable)?, &field.ty)));
        let loans: BTreeMap<_, _> = fields.map(|(index, ty)| (index, loan(index, ty))).collect();
        self.stretch = Some(Stretch {
            point,
            is_late: false,
            loans: loans.clone(),
            logs: Logs::default(),
            exits: Vec::new(),
        });
        loans
    }

    pub fn loan(&self, variable: &Ident) -> Option<Loan> {
        self.stretch
            .as_ref()?
            .loans
            .get(&self.context.program.processes.index_of(variable)?)
            .copied()
    }

    pub fn forget(&mut self, variables: &[Ident]) {
        let (processes, Some(stretch)) = (&self.context.program.processes, &mut self.stretch)
        else {
            return;
        };
        variables
            .iter()
            .filter_map(|it| processes.index_of(it))
            .for_each(|index| _ = stretch.loans.remove(&index));
    }

    /// Binds the variables that `code` uses, from `__frame`. `misfit` leaves if that is damaged.
    pub fn unpack(
        &self,
        point: &Point,
        loans: &BTreeMap<usize, Loan>,
        code: &TokenStream,
        misfit: &TokenStream,
    ) -> TokenStream {
        let (processes, mut steps) = (&self.context.program.processes, Vec::new());
        let mut used: HashSet<_> = idents(code).map(|name| name.to_string()).collect();
        for index in point.live.iter().rev() {
            let Variable { renamed: name, storage, is_mutable, .. } = &processes.variables[*index];
            let mutable = is_mutable.then(|| quote!(mut));
            steps.push(match (storage, loans.get(index)) {
                _ if !used.contains(&name.to_string()) => continue,
                (Storage::PartOf { whole, pattern }, _) => {
                    used.insert(whole.to_string());
                    let is_lent = processes.index_of(whole).is_some_and(|it| loans.get(&it) == Some(&Loan::Shared));
                    let whole = if is_lent { quote!(#whole) } else { quote!(&#whole) };
                    quote!(let #name = match __asm::Read(#whole).cloned() { #pattern => #name, _ => { #misfit } };)
                }
                (_, Some(Loan::Exclusive)) => continue,
                (_, Some(Loan::Shared)) => quote!(let #name = &*#name;),
                _ => quote!(let #mutable #name = __asm::Read(&*#name).cloned();),
            });
        }
        let (pattern, steps) = (self.context.frame_pattern(point), steps.iter().rev());
        quote!(let #pattern = __frame else { ::core::unreachable!() }; #(#steps)*)
    }

    pub fn stop(&self) -> TokenStream {
        let label = label("seq", self.frames.first().map_or(0, |frame| frame.scope));
        quote!(break #label;)
    }

    /// Makes the frame for a pause. Variables move out of the old frame only once the step has succeeded.
    pub fn store(&mut self, pause: PauseId) -> TokenStream {
        let Some(from) = self.stretch.as_ref().map(|stretch| stretch.point) else {
            return quote!();
        };
        let to = self.context.point(from.root, Stage::Pause(pause));
        let frame = self.context.frame_pattern(to);
        let is_own = |variable: &&Ident| self.loan(variable).is_none_or(|loan| loan == Loan::Own);
        let own: Vec<_> = to.fields.iter().map(|field| &field.variable).filter(is_own).collect();
        let (old, Some(stretch)) = (self.context.frame_pattern(from), &mut self.stretch) else {
            return quote!();
        };
        if own.len() == to.fields.len() {
            return quote!(__effects.next = __asm::Some(#frame););
        }
        let exit = exit(stretch.exits.len());
        stretch.exits.push(quote! {
            if let __asm::Some(__own) = #exit {
                let #old = ::core::mem::replace(__frame, __Frame::__Gone) else { ::core::unreachable!() };
                let (#(#own,)*) = __own;
                return __effects.next = __asm::Some(#frame);
            }
        });
        quote!(#exit = __asm::Some((#(#own,)*));)
    }

    /// The body of the function that goes on from `point`: from the start of the process, or from `entry`.
    pub fn run(
        &mut self,
        point: &'a Point,
        sequence: &Sequence,
        entry: Option<Entry>,
    ) -> TokenStream {
        let (context, Sequence { scope, symbols, body, .. }) = (self.context, sequence);
        let is_copied = |id: &SymbolId| {
            !context.program.symbols[*id].is_table() && is_flat(&context.program.symbols[*id].ty)
        };
        let copied: BTreeSet<_> = symbols.iter().copied().filter(is_copied).collect();
        self.frames.push(Frame {
            scope: *scope,
            symbols: copied.clone(),
            is_in_order: true,
            passed_on: BTreeSet::new(),
        });
        let loans = self.begin_stretch(point, true);
        let is_late = entry.is_some_and(|entry| {
            matches!(point.stage, Stage::Late(_)) || is_in_late(body, entry.pause.id)
        });
        self.stretch.iter_mut().for_each(|stretch| stretch.is_late = is_late);
        let code = match entry {
            Some(entry) => self.rest(body, entry).unwrap_or_default().0,
            None => self.region(body),
        };
        let has_parts = point.live.len() > point.fields.len();
        let misfit = has_parts.then(|| {
            fail(&self.site("Fault", "a stored value no longer fits its pattern", point.span))
        });
        let unpacked = self.unpack(point, &loans, &code, &quote!(#misfit return));
        let Some(Stretch { logs, exits, .. }) = self.stretch.take() else { return quote!() };

        let used: HashSet<_> = idents(&code).map(|name| name.to_string()).collect();
        let (mut start, mut end) = (TokenStream::new(), TokenStream::new());
        for id in copied.into_iter().filter(|id| used.contains(&copy(*scope, *id).to_string())) {
            let (copy, field, symbol) =
                (copy(*scope, id), &context.program.symbols[id].name, context.symbol(id));
            let bit = super::undo::bit(id);
            start.extend(quote!(let mut #copy = __asm::ValueCopy::of(&__state.#field);));
            end.extend(quote!(#copy.write_to(&mut __state.#field, (#symbol, #bit), __effects);));
        }
        if used.contains("__updates") {
            start.extend(quote!(let __updates = &mut { <Self as __asm::Code<Self>>::NO_UPDATES };));
        }
        if used.contains("__scratch") {
            start.extend(quote!(let __scratch = &mut <<Self as __asm::Code<Self>>::Buffers as ::core::default::Default>::default();));
        }
        let ([logs, log_names, flags], exit_names) =
            (logs.declarations(), (0..exits.len()).map(exit));
        let (label, count) = (label("seq", *scope), format_ident!("__count_of_changes"));
        quote! {
            #start #flags #(let mut #exit_names = __asm::None;)*
            let mut __transaction = __asm::Transaction::<Self, _>::new(__state, __frame, #logs);
            {
                let (__state, __frame, #count, #log_names) = __transaction.parts();
                #unpacked
                #label: { #code }
            }
            if __mode.failed() { return; }
            __transaction.commit(__effects);
            #end #(#exits)*
        }
    }
}

fn is_in_late(rule: &Rule, pause: PauseId) -> bool {
    let has_it = |rule: &Rule| rule.has(&|it| matches!(it, Rule::Pause(it) if it.id == pause));
    rule.has(&|it| matches!(it, Rule::Pause(it) if it.waits.iter().flat_map(|wait| &wait.late).any(|late| has_it(&late.body))))
}
