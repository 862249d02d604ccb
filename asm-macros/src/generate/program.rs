//! The implementations of `Program` and of the runtime's `Code`, `QueryCode` and `ProcessCode`.

use std::collections::HashSet;

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{Generics, parse_quote};

use super::body::Shared;
use super::context::{Context, file, line_and_column, number};
use super::evaluation::Rules;
use super::generics::unchecked;
use super::updates::UpdateCode;
use crate::analysis::Occurrence;
use crate::tokens::{canonical_text, generated_at, name_of};
use crate::types::{is_flat, is_plain};

/// Up to this many queries in a step, the history is kept inside the machine.
///
/// On the heap it makes `race` take 415 instructions in place of 310.
const MAX_INLINE_QUERIES: usize = 4;

impl<'a> Context<'a> {
    pub(super) fn implementation(self) -> TokenStream {
        let mut shared = Shared::default();
        let updates = self.update_code();
        let (location_enum, location) = self.location_type();
        let is_interactive = !self.program.externals.is_empty();
        let answers = quote!(__answers: &__asm::Answers<Self>);
        let queries = quote!(__asm::Asked<'_, Self, __M>);
        let updates_type = &updates.updates_type;
        let buffers_type = &updates.buffers_type;
        let outputs =
            quote!(__updates: &mut #updates_type, __buffers: &mut #buffers_type, __mode: &mut __M);
        let parameters = quote!(#answers, __queries: __asm::Option<#queries>, #outputs);
        let split =
            is_interactive.then(|| quote!(let __asm::Some(__queries) = __queries else { return };));
        let history = is_interactive.then(|| quote!(#answers, __queries: #queries,));

        let mut helpers = vec![updates.helpers];
        let fixed_terms = self.program.delays.values().chain(self.program.routes.values());
        let functions = self.program.functions.iter().chain(fixed_terms);
        helpers.extend(functions.map(|function| self.function(function, &mut shared)));
        helpers.extend(self.program.sections.iter().enumerate().map(|(index, section)| {
            let name = format_ident!("__section_{index}");
            let body = self.rule_body(section, &mut shared);
            quote! {
                #[inline(never)]
                fn #name<__M: __asm::Mode<Self>>(__state: &Self, #history #outputs) { #body }
            }
        }));
        helpers.extend(self.program.methods.iter().map(|method| self.method(method, &mut shared)));
        let main = self.rule_body(&self.program.main, &mut shared);
        let exclusive = self.exclusive_main(&mut shared);
        let begin_evaluation = shared.uses_arena.then(|| quote!(__queries.begin_evaluation();));
        let invariants = self.invariants(&mut shared);

        let (processes, functions_of_processes) = self.process_functions(&mut shared);
        helpers.push(functions_of_processes);
        helpers.push(self.projections(&shared.projections));

        let UpdateCode { types, trait_items, clear_buffers, check_rows, changes, .. } = updates;
        let flags = self.flags(&shared);
        let rules = Rules {
            parameters,
            before: quote!(#split #begin_evaluation #clear_buffers),
            main,
            after: check_rows,
            deferred: std::mem::take(&mut shared.deferred),
            totals: std::mem::take(&mut shared.totals),
            excerpts: std::mem::take(&mut shared.excerpts),
            exclusive,
            changes,
        };
        let (evaluate, helper) = self.evaluation(&rules);
        helpers.push(helper);
        let parts = self.optional_parts();
        let sites = shared.sites;
        let copy_state = self.copy_state();
        let visit_fields = self.visit_fields();
        let delay = self.delay_function();
        let code = quote! {
            #parts
            const SITES: &'static [__asm::Site] = &[#(#sites),*];
            const FLAGS: __asm::Flags = #flags;
            const IDENTITY: __asm::Identity<Self> = __asm::Check::<Self>::IDENTITY;

            #evaluate
            #[inline(always)]
            fn halted(__state: &Self) -> __asm::bool { __state.halt }
            #invariants
            #copy_state
            __asm::if_explore! { #visit_fields }
            #delay
            #trait_items
        };
        let query_code = self.query_code(&location);
        let frame = self.frame_type();
        let process_code = quote!(type Frame = #frame; #processes);
        let runtime = &self.program.header.options.runtime;
        let (checked, code_type) = self.checked();
        let program =
            self.implement(Some(quote!(#runtime::Program)), self.program_items(&code_type));
        let checked = Context { generics: &checked, ..self };
        let code = checked.implement(Some(quote!(__asm::Code<Self>)), code);
        let query_code = checked.implement(Some(quote!(__asm::QueryCode<Self>)), query_code);
        let process_code = checked.implement(Some(quote!(__asm::ProcessCode<Self>)), process_code);
        let helpers = checked.implement(None, helpers.into_iter().collect());
        let frames = self.frame_enum();
        let reactive = self.reactive(checked);
        let calls = self.call_constructors(checked);
        let returns = self.returns(checked);
        quote!(#location_enum #types #frames #program #reactive #calls #returns #code #query_code #process_code #helpers)
    }

    /// The types that say which parts a machine of this program has.
    fn optional_parts(self) -> TokenStream {
        let asks = !self.program.externals.is_empty();
        let has_processes = self.analysis.has_processes;
        let presence = |has| if has { quote!(__asm::Present) } else { quote!(__asm::Absent) };
        let [queries, choices, processes] =
            [asks, self.analysis.chooses, has_processes].map(presence);
        let cell = if asks || has_processes { quote!(Fixed) } else { quote!(Movable) };
        quote! {
            type HasQueries = #queries;
            type HasChoices = #choices;
            type HasProcesses = #processes;
            type StateCell = __asm::#cell<Self>;
        }
    }

    /// The value of `Code::FLAGS`. It names only the fields that differ from a plain program's.
    fn flags(self, shared: &Shared) -> TokenStream {
        let Self { program, analysis, .. } = self;
        let has_second_tables = !analysis.rows.is_empty()
            || analysis.changes.copied.iter().any(|it| analysis.changes.symbols.contains_key(it));
        let is_query_free = program.externals.is_empty() && !analysis.has_processes;
        let switches = [
            (quote!(writes_rows), is_query_free && has_second_tables),
            (quote!(defers), analysis.changes.defers() || !analysis.in_place.symbols.is_empty()),
            (quote!(chooses_in_sequence), shared.chooses_in_sequence),
            (quote!(shares_queries), self.shares_queries()),
            (quote!(times_guards), program.times_guards),
            (quote!(has_timers), !program.delays.is_empty()),
            (quote!(has_clocks), self.has_clocks()),
            (quote!(has_calls), analysis.has_processes && self.callable().next().is_some()),
            (quote!(has_process_main), analysis.has_processes && program.processes.main.is_some()),
        ];
        let switches = switches.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| name);
        let branches = Some(analysis.branches).filter(|count| *count > 0).into_iter();
        let loops = Some(shared.loops).filter(|count| *count > 0).into_iter();
        let processes = analysis.has_processes.then(|| self.process_flags());
        let chosen = &shared.chosen;
        let chosen = analysis.chooses.then(|| quote!(chosen: &[#(#chosen),*],));
        let fields = quote!(#(#switches: true,)* #(branches: #branches,)* #(loops: #loops,)* #chosen #processes);
        if fields.is_empty() {
            quote!(__asm::Flags::PLAIN)
        } else {
            quote!(__asm::Flags { #fields ..__asm::Flags::PLAIN })
        }
    }

    /// The items of the runtime's `QueryCode`.
    fn query_code(self, location: &TokenStream) -> TokenStream {
        let occurrences = number(self.analysis.occurrences.len());
        let layout = self.layout();
        let varying = self.program.externals.iter().enumerate().filter(|(_, it)| it.must_vary);
        let varying: Vec<_> = varying.map(|(index, _)| index).collect();
        let varying = (!varying.is_empty())
            .then(|| quote!(const VARYING: &'static [__asm::usize] = &[#(#varying),*];));
        let functions = self.query_functions();
        quote! {
            type Location = #location;
            type LastTickets = [__asm::u64; #occurrences];
            type Layout = #layout;
            #varying
            #functions
        }
    }

    /// The value types that may lack a trait, and for which no bound of the machine answers.
    pub(super) fn checked_types(self) -> Vec<TokenStream> {
        let types = self.program.value_types().filter(|ty| !is_plain(ty));
        unchecked(self.generics, types.map(ToTokens::to_token_stream))
    }

    /// Adds bounds that hold only for a type which is no value, and let the code compile all the same.
    pub(super) fn assuming(self, generics: &mut Generics, bound: &TokenStream) {
        for ty in self.checked_types() {
            // `rustc` lets a bound be false if it is quantified.
            let predicate = parse_quote!(for<'__any> __asm::IfInvalid<#ty, { __asm::Check::<#ty>::IS_VALUE }>: #bound);
            generics.make_where_clause().predicates.push(predicate);
        }
    }

    /// Bounds under which the code compiles even if a value type lacks a trait, and the type that
    /// has the code. That type then gives the only error.
    fn checked(self) -> (Generics, TokenStream) {
        let mut generics = self.generics.clone();
        self.assuming(
            &mut generics,
            &quote!(::core::clone::Clone + ::core::cmp::PartialEq + ::core::fmt::Debug),
        );
        let check = |ty: &TokenStream| {
            let message = format!(
                "a machine's values must be `Clone + PartialEq + Debug`, and `{}` is not; derive those, or keep a \
                resource such as a socket in the service, and store a key to it",
                canonical_text(ty),
            );
            let span = generated_at(syn::spanned::Spanned::span(ty));
            quote_spanned!(span=> ::core::assert!(__asm::Check::<#ty>::IS_VALUE, "{}", #message);)
        };
        let checks: Vec<_> = self.checked_types().iter().map(check).collect();
        let code = quote!(__asm::Checked<Self, { #(#checks)* true }>);
        (generics, if checks.is_empty() { quote!(Self) } else { code })
    }

    /// `Code::copy_state`, unless the state owns no memory that a copy could reuse.
    fn copy_state(self) -> Option<TokenStream> {
        let symbols = &self.program.symbols;
        let fields = symbols.iter().map(|symbol| &symbol.name);
        symbols.iter().any(|symbol| symbol.is_table() || !is_flat(&symbol.ty)).then(|| {
            quote! {
                #[inline]
                fn copy_state(__state: &mut Self, __source: &Self) {
                    #(__asm::Value::copy_from(&mut __state.#fields, &__source.#fields);)*
                }
            }
        })
    }

    fn visit_fields(self) -> TokenStream {
        let fields = self.program.symbols.iter().map(|symbol| &symbol.name);
        let names = fields.clone().map(name_of);
        quote! {
            #[inline(always)]
            fn visit_fields([__a, __b]: [&Self; 2], __fields: &mut impl __asm::Fields) {
                #(__fields.visit(#names, [&__a.#fields, &__b.#fields], __asm::field(&__a.#fields).way());)*
            }
        }
    }

    fn program_items(self, code: &TokenStream) -> TokenStream {
        let [query, reply] = self.enum_types();
        let name = name_of(&self.program.header.name);
        let occurrences = self.analysis.occurrences.values().map(|occurrence| {
            let Occurrence {
                external, span, reply_location, raced, issued, awaited, repeats, ..
            } = occurrence;
            let symbol = name_of(&self.program.externals[*external].name);
            let position = line_and_column(*span);
            let file = self.program.header.has_modules.then(|| file(*span)).into_iter();
            let roles = [
                (raced, quote!(raced)),
                (issued, quote!(issued)),
                (awaited, quote!(awaited)),
                (repeats, quote!(repeats)),
            ];
            let roles = roles.into_iter().filter(|(has, _)| **has).map(|(_, role)| role);
            let location =
                reply_location.iter().map(|it| name_of(&self.program.symbols[it.symbol].name));
            quote!(__asm::term(#symbol, #position) #(.in_file(#file))* #(.#roles())* #(.to(#location))*)
        });
        let bound = self.query_bound();
        let file = file(self.program.header.name.span());
        quote! {
            type Query = #query;
            type Reply = #reply;
            type Code = #code;
            const NAME: &'static __asm::str = #name;
            const OCCURRENCES: &'static [__asm::Occurrence] = &__asm::occurrences(#file, [#(#occurrences),*]);
            const QUERY_BOUND: __asm::Option<__asm::usize> = #bound;
        }
    }

    fn distinct_queries(self) -> impl Iterator<Item = &'a Occurrence> {
        let mut seen = HashSet::new();
        self.analysis
            .occurrences
            .values()
            .filter(move |occurrence| seen.insert(&occurrence.query_fingerprint))
    }

    /// The type that says where a step keeps its history. Only a bound that needs no constant's
    /// value can size an array in a generic machine.
    fn layout(self) -> TokenStream {
        let count = self.distinct_queries().count();
        if count <= MAX_INLINE_QUERIES
            && self.distinct_queries().all(|occurrence| occurrence.query_loops.is_empty())
        {
            quote!(__asm::Inline<#count>)
        } else {
            quote!(__asm::Heap)
        }
    }

    /// The value of `Program::QUERY_BOUND`. Each distinct query term counts once for each instance
    /// of the loops that it depends on.
    fn query_bound(self) -> TokenStream {
        let queries = self.distinct_queries().map(|occurrence| {
            let loops = occurrence
                .query_loops
                .iter()
                .map(|bounds| bounds.as_ref().map(|(a, b)| quote!((#a, #b))));
            loops.collect::<Option<Vec<_>>>().map(|loops| quote!(&[#(#loops),*]))
        });
        match queries.collect::<Option<Vec<_>>>() {
            Some(queries) => quote!(__asm::bound(&[#(#queries),*])),
            None => quote!(__asm::None),
        }
    }
}
