//! The variables that a process stores, and how each block of it has them.
//!
//! Between blocks a variable waits in a *holder*. The frame must stay as it is until the step succeeds, so a
//! holder has the step's own value, or else a loan of the one in the frame.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::Type;

use super::code::{Code, Residence};
use super::journal::Subject;
use super::writer::Body;
use crate::analysis::{Point, Stage, Variables};
use crate::model::{Arm, Kind, ProcessId, Step, Storage, Term, Variable};
use crate::tokens::{canonical_text, generated_at};
use crate::types::{is_collection, is_flat, is_plain};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Loan {
    /// By value. A step begins with a clone.
    Own,
    /// By reference.
    Shared,
    /// By `&mut`, with its changes noted.
    Exclusive,
    /// As a clone that the block only reads, or gives away.
    Spare,
    /// In its holder, since the value of a block borrows from it. A step begins with a clone.
    Held,
}

/// Those of the block being written.
#[derive(Default)]
pub struct Loans {
    /// By the index of the variable.
    all: BTreeMap<usize, Loan>,
    used: BTreeSet<usize>,
}

/// Variables that are never in scope together share a holder, as those of many calls of one process do.
#[derive(Default)]
pub struct Holders<'a> {
    numbers: HashMap<(ProcessId, &'a str, usize, String, Loan), usize>,
    types: Vec<(&'a Type, Loan)>,
}

fn held(holder: usize) -> Ident {
    format_ident!("__own_{holder}")
}

/// The `Option` with the step's own value.
fn own(holder: usize) -> TokenStream {
    let held = held(holder);
    quote!(#held.0)
}

fn lent(holder: usize) -> Ident {
    format_ident!("__lent_{holder}")
}

fn has_cells(ty: &Type) -> TokenStream {
    quote!(__asm::has_cells(__asm::Type::<#ty>::inferred()).yes_or_no())
}

/// For a variable with a type.
fn loan_of(variable: &Variable) -> Option<(&Type, Loan)> {
    let Storage::Typed(ty) = &variable.storage else { return None };
    let loan = match (variable.is_mutable, variable.is_borrowed_by_block) {
        (true, true) => Loan::Held,
        (false, true) => Loan::Shared,
        (true, _) if is_collection(ty) => Loan::Exclusive,
        _ if is_flat(ty) => Loan::Own,
        (true, _) if variable.may_move || variable.is_ours() => Loan::Own,
        (true, _) => Loan::Exclusive,
        _ if variable.may_move => Loan::Spare,
        _ => Loan::Shared,
    };
    Some((ty, loan))
}

impl Loan {
    fn is_from_frame(self) -> bool {
        !matches!(self, Self::Own | Self::Held)
    }
}

impl<'a> Holders<'a> {
    pub fn type_of(&self, holder: usize) -> &'a Type {
        self.types[holder].0
    }

    pub fn declare_own(&self) -> TokenStream {
        let declare = |(holder, (ty, _)): (usize, &(&Type, Loan))| {
            let held = held(holder);
            quote!(let mut #held = __asm::Held(__asm::None::<#ty>);)
        };
        self.types.iter().enumerate().map(declare).collect()
    }

    pub fn declare_lent(&self) -> TokenStream {
        let holders = self.types.iter().enumerate().filter(|(_, (_, loan))| loan.is_from_frame());
        let (names, types): (Vec<_>, Vec<&Type>) =
            holders.map(|(holder, (ty, _))| (lent(holder), *ty)).unzip();
        quote!(#(let mut #names = __asm::None::<&mut #types>;)*)
    }
}

impl<'a> Body<'a> {
    fn variables(&self) -> &'a [Variable] {
        &self.context.program.processes.variables
    }

    fn index_of(&self, name: &Ident) -> Option<usize> {
        self.context.program.processes.index_of(name)
    }

    fn holder_with_loan(&mut self, variable: &'a Variable) -> Option<(usize, Loan)> {
        let (ty, loan) = loan_of(variable)?;
        let Holders { numbers, types } = &mut self.process().holders;
        let key = (variable.process, &*variable.name, variable.shadows, canonical_text(ty), loan);
        let holder = *numbers.entry(key).or_insert_with(|| {
            types.push((ty, loan));
            types.len() - 1
        });
        Some((holder, loan))
    }

    fn stored(&mut self, name: &Ident) -> Option<(usize, Loan)> {
        self.holder_with_loan(&self.variables()[self.index_of(name)?])
    }

    pub fn holder_of(&mut self, name: &Ident) -> usize {
        self.stored(name).map_or(0, |(holder, _)| holder)
    }

    /// Notes that the block needs the variable. Gives what points to it, unless the block has it by value.
    pub fn use_variable(&mut self, name: &Ident) -> Option<Ident> {
        let index = self.index_of(name)?;
        self.loans.used.insert(index);
        match self.loans.all.get(&index)? {
            Loan::Shared | Loan::Exclusive => Some(name.clone()),
            Loan::Held => Some(held(self.holder_of(name))),
            Loan::Own | Loan::Spare => None,
        }
    }

    pub fn is_last_use(&self, variable: &Term) -> bool {
        let is_own = variable.facts.variable.is_some() && !variable.facts.is_primitive;
        is_own && !self.in_closure && self.last_uses.contains(&std::ptr::from_ref(variable))
    }

    /// Whether a change of the variable may be one of the frame.
    pub fn is_in_frame(&self, name: &Ident) -> bool {
        let loan = self.index_of(name).and_then(|index| self.loans.all.get(&index));
        loan == Some(&Loan::Exclusive)
    }

    /// Whether Rust could move the place out of its variable, if the block had that by value.
    pub fn cannot_move(&self, place: &Term) -> bool {
        let Kind::Bound { name, .. } = &place.root().kind else { return false };
        let Some(index) = self.index_of(name) else { return false };
        let is_lent = match (self.loans.all.get(&index), loan_of(&self.variables()[index])) {
            (Some(Loan::Shared), Some(_)) => true,
            (Some(Loan::Exclusive), Some((ty, _))) => !is_collection(ty),
            _ => false,
        };
        is_lent && place.path().iter().all(|step| matches!(step, Step::Field(_) | Step::Deref))
    }

    /// Whether the term is a statement's variable, or a field of one, that need not be `Clone`.
    pub fn is_taken(&self, term: &Term) -> bool {
        let root = term.root();
        let Kind::Bound { name, by_reference: false } = &root.kind else { return false };
        let is_stored =
            self.index_of(name).is_some_and(|index| self.loans.all.contains_key(&index));
        let is_clone =
            root.facts.ty.as_deref().is_some_and(|ty| is_plain(ty) && !crate::types::borrows(ty));
        root.facts.variable.is_some()
            && !(is_stored || is_clone || term.facts.is_primitive)
            && term.path().iter().all(|step| matches!(step, Step::Field(_)))
    }

    /// The value of a term. A place is cloned, unless it is a variable that only Rust's own move can take.
    pub fn owned(&self, code: Code, term: &Term) -> TokenStream {
        if code.place != Residence::Lasting || !self.is_taken(term) {
            return code.owned(term);
        }
        let place = code.tokens;
        let inside = self.in_closure.then(|| quote!(in closure));
        quote_spanned!(generated_at(term.span)=> __asm::taken!(#inside #place))
    }

    /// Statements that fill the holders from the frame, whose fields have the names of their variables.
    pub fn take_from_frame(&mut self, point: &Point) -> TokenStream {
        let mut code = TokenStream::new();
        for field in &point.fields {
            let name = &field.variable;
            let Some((holder, loan)) = self.stored(name) else { continue };
            let own = own(holder);
            let lent = lent(holder);
            let clone = quote_spanned!(generated_at(name.span())=> #own = __asm::Some(__asm::Read(&*#name).cloned()););
            let has_cells = has_cells(&field.ty);
            let ty = &field.ty;
            let is_cheap = (loan == Loan::Exclusive).then(|| quote!(|| __asm::is_cheap::<#ty>()));
            // The frame of `late` blocks serves each of them, and nothing notes the change of a `Cell`.
            code.extend(match !loan.is_from_frame() || matches!(point.stage, Stage::Late(_)) {
                true => clone,
                false => {
                    quote!(if #has_cells.holds() #is_cheap { #clone } else { #lent = __asm::Some(#name); })
                }
            });
        }
        code
    }

    /// The holders that may have only a loan from this point's frame, with their variables.
    pub fn lent_fields(&mut self, point: &'a Point) -> Vec<(usize, &'a Ident)> {
        let fields = point.fields.iter().filter(|_| !matches!(point.stage, Stage::Late(_)));
        let holders =
            fields.filter_map(|field| Some((self.stored(&field.variable)?, &field.variable)));
        holders
            .filter(|((_, loan), _)| loan.is_from_frame())
            .map(|((holder, _), name)| (holder, name))
            .collect()
    }

    /// Statements that move what was lent into the holders, once the step has succeeded.
    pub fn take_over(&mut self, point: &'a Point) -> TokenStream {
        let moves = self.lent_fields(point).into_iter().map(|(holder, name)| {
            let own = own(holder);
            quote!(#own.get_or_insert(#name);)
        });
        moves.collect()
    }

    /// The frame for a point, out of the holders.
    pub fn frame_from_holders(&mut self, point: &Point) -> TokenStream {
        let holders: Vec<_> =
            point.fields.iter().map(|field| own(self.holder_of(&field.variable))).collect();
        self.context.frame(
            point,
            &holders.iter().map(|own| quote!(__asm::passed(&mut #own))).collect::<Vec<_>>(),
        )
    }

    /// Whether the block has every field of the point by value.
    pub fn owns_fields(&self, point: &Point) -> bool {
        let loan = |name| self.loans.all.get(&self.index_of(name)?);
        point.fields.iter().all(|field| loan(&field.variable).is_none_or(|loan| *loan == Loan::Own))
    }

    /// Puts into their holders those of the variables that the block has by value.
    pub fn leave_in_holders(&mut self, variables: &Variables) -> TokenStream {
        let mut code = TokenStream::new();
        for &index in variables {
            let variable = &self.variables()[index];
            let Some((holder, _)) = self.holder_with_loan(variable) else { continue };
            let own = own(holder);
            let name = &variable.renamed;
            let has_cells = format_ident!("__has_cells{name}");
            code.extend(match self.loans.all.get(&index) {
                None | Some(Loan::Own) => quote!(#own = __asm::Some(#name);),
                Some(Loan::Spare) => {
                    quote!(if #has_cells.holds() { #has_cells.when(); #own = __asm::Some(#name); })
                }
                Some(Loan::Shared | Loan::Exclusive | Loan::Held) => continue,
            });
        }
        code
    }

    /// Writes a block that begins with the `live` variables. `misfit` leaves if a stored value is damaged.
    pub fn with_variables(
        &mut self,
        live: &Variables,
        misfit: impl FnOnce(&mut Self) -> TokenStream,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let is_condition = self.process.is_none();
        let loan = |index: &usize| {
            let variable = &self.variables()[*index];
            let (ty, loan) = loan_of(variable)?;
            let reading =
                if variable.may_move && !is_collection(ty) { Loan::Spare } else { Loan::Shared };
            Some((*index, if is_condition { reading } else { loan }))
        };
        let loans = Loans { all: live.iter().filter_map(loan).collect(), ..Loans::default() };
        let outer = std::mem::replace(&mut self.loans, loans);
        let code = write(self);
        let parts = self.match_parts(live, misfit);
        let Loans { all, used } = std::mem::replace(&mut self.loans, outer);
        let inherited = all.into_iter().filter(|(index, _)| live.contains(index));
        let bindings: TokenStream =
            inherited.map(|(index, loan)| self.bind(index, loan, used.contains(&index))).collect();
        quote!(#bindings #parts #code)
    }

    fn bind(&mut self, index: usize, loan: Loan, is_used: bool) -> TokenStream {
        let variable = &self.variables()[index];
        let name = &variable.renamed;
        let mutable = variable.is_mutable.then(|| quote!(mut));
        if self.process.is_none() {
            let is_cloned = loan == Loan::Spare && is_used;
            return if is_cloned {
                quote!(let #mutable #name = __asm::Read(#name).cloned();)
            } else {
                quote!()
            };
        }
        let (Some((holder, _)), Some((ty, _))) =
            (self.holder_with_loan(variable), loan_of(variable))
        else {
            return quote!();
        };
        let own = own(holder);
        let lent = lent(holder);
        let kept = quote!(__asm::kept(&mut #own, &mut #lent));
        let seen = quote!(__asm::seen(&#own, &#lent));
        let cells = format_ident!("__has_cells{name}");
        let has_cells = has_cells(ty);
        match (loan, is_used) {
            (Loan::Own, _) => quote!(let #mutable #name = __asm::passed(&mut #own);),
            (Loan::Spare, true) => {
                quote!(let #name = __asm::Read(#seen).cloned(); let #cells = #has_cells;)
            }
            (Loan::Spare, false) => quote!(let #name: #ty; let #cells = __asm::No;),
            (Loan::Held, _) | (_, false) => quote!(),
            (Loan::Shared, true) => quote!(let #name = #seen;),
            (Loan::Exclusive, true) => {
                // The step's own value needs no notes.
                let flag = self.journal.flag(Subject::Holder(holder), None, Vec::new());
                quote!(if #own.is_some() { #flag.set_whole(); } let #name = #kept;)
            }
        }
    }

    /// Binds the used variables that have no type, by matching what they are part of once more.
    fn match_parts(
        &mut self,
        live: &Variables,
        misfit: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let mut parts = Vec::new();
        for index in live.iter().rev() {
            let variable = &self.variables()[*index];
            if let (Storage::PartOf { whole, pattern }, true) =
                (&variable.storage, self.loans.used.contains(index))
            {
                let whole = if self.use_variable(whole).is_some() {
                    quote!(#whole)
                } else {
                    quote!(&#whole)
                };
                parts.push((&variable.renamed, whole, pattern));
            }
        }
        let misfit = (!parts.is_empty()).then(|| misfit(self));
        let bind = |(name, whole, pattern)| quote!(let #name = match __asm::Read(#whole).cloned() { #pattern => #name, _ => { #misfit } };);
        parts.into_iter().rev().map(bind).collect()
    }

    /// The body of an arm, after its pattern has bound its variables.
    pub fn arm_body(&mut self, arm: &'a Arm) -> TokenStream {
        if !self.is_in_process() {
            return self.region(&arm.body);
        }
        let indices: Vec<_> = arm.variables.iter().filter_map(|name| self.index_of(name)).collect();
        let homes: TokenStream =
            indices.iter().filter_map(|index| self.move_to_holder(*index)).collect();
        let body = self.region(&arm.body);
        let warnings: TokenStream =
            indices.iter().filter_map(|index| self.warn_of_drop(*index)).collect();
        quote!(#homes { #body } #warnings)
    }

    /// A variable from which the value of a block borrows must outlive the block that declares it.
    fn move_to_holder(&mut self, index: usize) -> Option<TokenStream> {
        let variable = &self.variables()[index];
        variable.is_borrowed_by_block.then_some(())?;
        let name = &variable.renamed;
        if let Some((_, loan)) =
            loan_of(variable).filter(|(ty, _)| !crate::types::borrows_briefly(ty))
        {
            let own = own(self.holder_of(name));
            self.loans.all.insert(index, loan);
            let lent =
                (loan == Loan::Shared).then(|| quote!(let #name = __asm::inside(#own.as_ref());));
            return Some(quote!(#own = __asm::Some(#name); #lent));
        }
        let home = format_ident!("__home{name}");
        self.process().homes.insert(home.clone());
        self.loans.all.insert(index, Loan::Shared);
        Some(quote!(#home = __asm::Some(#name); let #name = __asm::inside(#home.as_mut());))
    }

    /// It stands after the variable's uses, where `rustc` knows its type.
    fn warn_of_drop(&mut self, index: usize) -> Option<TokenStream> {
        let variable = &self.variables()[index];
        let is_dropped = self.process().liveness.dropped_early.contains(&index);
        let is_plain = matches!(&variable.storage, Storage::Typed(ty) if is_plain(ty));
        let name = &variable.renamed;
        let span = variable.written.span();
        (is_dropped && !is_plain && !variable.is_ours() && !variable.is_given_away).then(
            || quote_spanned!(span=> __asm::unused(__asm::type_of!(#name)).dropped_at_a_pause();),
        )
    }
}
