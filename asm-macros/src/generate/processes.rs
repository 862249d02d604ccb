//! What the runtime asks about processes: their points, and the function of each.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::body::{Body, Shared, bit};
use super::context::{Context, number, position};
use crate::analysis::{Placement, Point, Stage, variables_in};
use crate::model::{Kind, Pause, Rule, Source, Term};
use crate::tokens::{canonical_text, name_of};

/// Processes with up to this many points in all are inlined into the machine's loop.
///
/// With 0 the benchmark `events` takes 102 instructions in place of 32.
const MAX_INLINED: usize = 8;

impl<'a> Context<'a> {
    fn process_body(self, point: &Point) -> &'a Rule {
        &self.program.processes.list[point.root].root.as_ref().expect("a point has a root").body
    }

    pub(super) fn pause_at(self, point: &Point) -> Option<&'a Pause> {
        let (Stage::Pause(id) | Stage::Late(id)) = point.stage else { return None };
        let mut rules = vec![self.process_body(point)];
        std::iter::from_fn(|| rules.pop().inspect(|rule| rules.extend(rule.subrules()))).find_map(
            |rule| match rule {
                Rule::Pause(pause) if pause.id == id => Some(&**pause),
                _ => None,
            },
        )
    }

    /// The source and the text of each arm, and whether it has a `late` block.
    fn sources_at(self, point: &Point) -> Vec<(&'a Source, &'a str, bool)> {
        if let Stage::Part(id, index) = point.stage {
            let join =
                self.pause_at(self.point(point.root, Stage::Pause(id))).and_then(Pause::join);
            let part = join.map(|join| join.parts()[index]);
            return Vec::from_iter(part.map(|part| (&part.source, &*part.text, false)));
        }
        let waits = self.pause_at(point).into_iter().flat_map(|pause| &pause.waits);
        waits.map(|wait| (&wait.source, &*wait.text, wait.late.is_some())).collect()
    }

    fn describe_arm(self, source: &Source, text: &str, has_late: bool) -> TokenStream {
        let source = match source {
            Source::Query(Term { kind: Kind::Ask(ask), .. }) => {
                let occurrence = number(self.analysis.occurrences[&ask.occurrence].index);
                quote!(Query(#occurrence))
            }
            Source::Call(id, _) => {
                let name = name_of(&self.program.processes.list[*id].name);
                quote!(Call(#name))
            }
            Source::Block => quote!(Block),
            Source::Join(join) if join.is_for_each => quote!(JoinAll),
            Source::Join(join) => {
                let parts = number(join.parts().len());
                quote!(Join(#parts))
            }
            _ => quote!(Until),
        };
        quote!(__asm::Arm { source: __asm::Source::#source, text: #text, has_late: #has_late })
    }

    fn reads(self, pause: &Pause) -> u64 {
        let symbols =
            pause.conditions().flat_map(|(_, condition)| self.program.symbols_read(condition));
        symbols.map(bit).fold(0, |all, bit| all | bit)
    }

    fn describe(self, point: &Point, reads_cells: bool) -> TokenStream {
        let Point {
            processes,
            span,
            signature,
            branches,
            exact_branches,
            rivals,
            lookalikes,
            has_twin,
            fields,
            ..
        } = point;
        let origins = fields.iter().map(|field| field.origins.join("\n"));
        let pause = self.pause_at(point);
        let position = position(*span);
        let stage = match point.stage {
            Stage::Start if self.program.processes.list[point.root].event.is_some() => {
                quote!(Event)
            }
            Stage::Start => quote!(Start),
            Stage::Pause(_) => quote!(Pause),
            Stage::Late(_) => quote!(Late),
            Stage::Result => quote!(Result),
            Stage::Part(..) => quote!(Part),
        };
        let sources = self.sources_at(point);
        let arms = sources
            .iter()
            .map(|(source, text, has_late)| self.describe_arm(source, text, *has_late));
        let conditions = self.conditions(point).map(|(_, condition)| condition);
        let reads = pause.map_or(0, |pause| self.reads(pause));
        let is_uniform = variables_in(self.program, conditions).is_empty();
        let query_arms = sources
            .iter()
            .enumerate()
            .filter(|(_, it)| matches!(it.0, Source::Query(_)))
            .map(|(arm, _)| number(arm));
        let has_until = self.conditions(point).next().is_some();
        let has_calls = sources.iter().any(|it| matches!(it.0, Source::Call(..)));
        let open = pause.filter(|_| matches!(point.stage, Stage::Pause(_)));
        let block_arm = open.and(sources.iter().position(|it| matches!(it.0, Source::Block)));
        let block_arm =
            block_arm.map(number).map_or(quote!(__asm::None), |arm| quote!(__asm::Some(#arm)));
        let selects = open.map_or(&[][..], |pause| &pause.enclosing);
        let depth = number(selects.len());
        let enclosing = selects.last().and_then(|outer| {
            let is_select = |it: &Point| it.stage == Stage::Pause(outer.select);
            self.points().find(|(_, it)| is_select(it))
        });
        let enclosing =
            enclosing.map_or(quote!(__asm::None), |(index, _)| quote!(__asm::Some(#index)));
        let names = fields.iter().map(|field| &field.name);
        let types = fields.iter().map(|field| canonical_text(&field.ty));
        quote!(__asm::Point {
            stage: __asm::Stage::#stage, processes: &[#(#processes),*], position: __asm::at(#position),
            signature: #signature, branches: #branches, exact_branches: #exact_branches, rivals: #rivals,
            origins: &[#(#origins),*], lookalikes: &[#(#lookalikes),*], has_twin: #has_twin,
            variables: &[#((#names, #types)),*], arms: &[#(#arms),*], query_arms: &[#(#query_arms),*],
            has_calls: #has_calls, block_arm: #block_arm, enclosing: #enclosing, depth: #depth,
            has_until: #has_until, reads: #reads, is_uniform: #is_uniform, reads_cells: #reads_cells,
        })
    }

    /// The items of the runtime's `ProcessCode`, and the helpers that they call.
    pub(super) fn process_functions(self, shared: &mut Shared) -> (TokenStream, TokenStream) {
        if !self.analysis.has_processes {
            return Default::default();
        }
        let points = &self.analysis.points;
        let frame = self.frame_type();
        let (resume, helpers) = self.resume(shared);
        let (until, read_cells) = self.until(shared);
        let interruption = self.interruption(shared);
        let likeness = self.likeness_of_conditions();
        let described =
            points.iter().zip(read_cells).map(|(point, reads)| self.describe(point, reads));
        let (mut indices, mut hashes, mut lates) =
            <(TokenStream, TokenStream, TokenStream)>::default();
        for (index, point) in self.points() {
            let pattern = self.frame_pattern(point);
            let names = point.fields.iter().map(|field| &field.variable);
            indices.extend(quote!(#pattern => #index,));
            hashes.extend(
                quote!(#pattern => true #(&& __asm::variable(#names).hash_into(__hasher))*,),
            );
            if let Stage::Late(id) = point.stage {
                let clones = point
                    .fields
                    .iter()
                    .map(|field| &field.variable)
                    .map(|it| quote!(__asm::Read(#it).cloned()));
                let paused = self.frame_pattern(self.point(point.root, Stage::Pause(id)));
                let late = self.frame(point, &clones.collect::<Vec<_>>());
                lates.extend(quote!(#paused => #late,));
            }
        }
        let main = self.program.processes.main.map(|main| {
            let start = self.frame_pattern(self.point(main, Stage::Start));
            quote! {
                fn main() -> __asm::Option<#frame> { __asm::Some(#start) }
                fn halt(__state: &mut Self) { __state.halt = true; }
            }
        });
        let items = quote! {
            #main #resume #until #interruption #likeness
            const POINTS: &'static [__asm::Point] = &[__asm::Point::GONE, #(#described),*];
            #[inline(always)]
            fn point(__frame: &#frame) -> __asm::usize { match __frame { __Frame::__Gone => 0, #indices } }
            #[inline(always)]
            fn late(__frame: &#frame) -> #frame { match __frame { #lates _ => __Frame::__Gone } }
            #[inline]
            fn hash_frame(__frame: &#frame, __hasher: &mut __asm::Strong) -> __asm::bool { match __frame { __Frame::__Gone => true, #hashes } }
        };
        (items, helpers)
    }

    /// The symbols that any `until` condition reads.
    pub(super) fn watched(self) -> u64 {
        let pauses = self.analysis.points.iter().filter_map(|point| self.pause_at(point));
        pauses.fold(0, |all, pause| all | self.reads(pause))
    }

    pub(super) fn changed_by_rules(self) -> u64 {
        let mut rules: Vec<_> = self.program.sections.iter().chain([&self.program.main]).collect();
        let mut changed = Vec::new();
        while let Some(rule) = rules.pop() {
            rules.extend(rule.subrules());
            match rule {
                Rule::Update { location, .. } => changed.push(location.symbol),
                Rule::Change(change) => changed.push(change.location.symbol),
                Rule::Seq(sequence) => changed.extend(&sequence.symbols),
                _ => {}
            }
        }
        changed.into_iter().map(bit).fold(0, |all, bit| all | bit)
    }

    /// Fields of the runtime's `Flags`.
    pub(super) fn process_flags(self) -> TokenStream {
        let pauses: Vec<_> =
            self.analysis.points.iter().filter_map(|point| self.pause_at(point)).collect();
        let mut sources = self.analysis.points.iter().flat_map(|point| self.sources_at(point));
        let calls = sources.any(|(source, ..)| matches!(source, Source::Call(..)));
        let has_joins = pauses.iter().any(|pause| pause.join().is_some());
        let has_blocks = pauses.iter().any(|pause| pause.has_block());
        let selects =
            calls || has_blocks || has_joins || pauses.iter().any(|pause| pause.waits.len() > 1);
        let mut rules = self
            .program
            .processes
            .roots()
            .map(|(_, root)| &root.body)
            .chain([&self.program.main])
            .chain(&self.program.sections);
        let spawns = calls || rules.any(|rule| rule.has(&|it| matches!(it, Rule::Spawn(..))));
        let watched = self.watched();
        let ruled = watched & self.changed_by_rules();
        let pauses = !pauses.is_empty();
        let has_invariants = !self.program.invariants.is_empty();
        let has_rules = self.program.has_rule_main;
        let end_of_main =
            self.end_of_main().map(|(index, _)| quote!(end_of_main: __asm::Some(#index),));
        quote! {
            #end_of_main
            has_invariants: #has_invariants,
            has_rule_main: #has_rules,
            pauses: #pauses,
            selects: #selects,
            has_blocks: #has_blocks,
            has_joins: #has_joins,
            spawns: #spawns,
            watched: #watched,
            ruled: #ruled,
        }
    }

    fn resume(self, shared: &mut Shared) -> (TokenStream, TokenStream) {
        let frame = self.frame_type();
        let suggestions = self.suggestions();
        let is_small = self.analysis.points.len() <= MAX_INLINED;
        let inline = if is_small { quote!(#[inline(always)]) } else { quote!(#[inline]) };
        let parameters = quote! {
            __state: &mut Self,
            __frame: &mut #frame,
            (__arm, __given): (__asm::u8, __asm::Given<'_, Self>),
            __buffers: &mut <Self as __asm::Code<Self>>::Buffers,
            __effects: &mut __asm::Effects<'_, Self>,
            __mode: &mut __M,
        };
        let mut arms = TokenStream::new();
        let mut functions = TokenStream::new();
        for (id, root) in self.program.processes.roots() {
            let name = format_ident!("__process_{id}");
            let points =
                self.points().filter(|(_, point)| point.root == id).map(|(index, _)| index);
            arms.extend(quote!(#(#points)|* => Self::#name(__state, __frame, (__arm, __given), __buffers, __effects, __mode),));
            let body = Body::new(self, Placement::of_rule(self.program, &root.body), shared)
                .process_body(id, &root.body);
            functions.extend(quote! {
                #inline
                fn #name<__M: __asm::Mode<Self>>(#parameters) -> __asm::EndOfStep { #suggestions #body }
            });
        }
        let resume = quote! {
            #inline
            fn resume<__M: __asm::Mode<Self>>(#parameters) {
                match <Self as __asm::ProcessCode<Self>>::point(__frame) { #arms _ => __asm::stop() };
            }
        };
        (resume, functions)
    }
}
