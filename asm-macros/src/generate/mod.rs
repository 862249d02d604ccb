//! The checked core to Rust.
//!
//! Only the public types land in the user's scope. The rest stands in an unnamed constant,
//! where `__asm` is the runtime's private module.

mod attributes;
mod basics;
mod body;
mod conditions;
mod context;
mod enums;
mod evaluation;
mod frames;
mod functions;
mod generics;
mod links;
mod locations;
mod names;
mod processes;
mod program;
mod queries;
mod results;
mod service;
mod snapshot;
mod state;
mod timers;
mod updates;

use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::Analysis;
use crate::model::Program;
use crate::tokens::idents;
use crate::types::option_depth;
use context::Context;

pub fn generate(program: &Program, analysis: &Analysis) -> TokenStream {
    let generics = generics::with_value_bounds(program);
    let context = Context { program, analysis, generics: &generics };
    let state = context.state_type();
    let constructor = context.constructor();
    let enums = context.query_and_reply_types();
    let implementation = context.implementation();
    let names = context.names();
    let inherited = context.inherited_attributes();
    let runtime = &program.header.options.runtime;
    let events = context.event_type();
    let service = context.service();
    let snapshot = context.snapshot();
    let unreachable = program
        .diverges
        .then(|| quote!(#[allow(unreachable_code, clippy::diverging_sub_expression)]));
    // The user answers for these where the types are declared, and not where they are repeated.
    let is_frowned_on =
        |ty| option_depth(ty) > 1 || idents(ty).any(|name| name == "Box" || name == "LinkedList");
    let repeated = program.value_types().any(is_frowned_on).then(|| {
        quote!(#[allow(clippy::option_option, clippy::linkedlist, clippy::vec_box, clippy::box_collection)])
    });
    quote! {
        #state
        #enums
        #events
        #service
        #inherited
        #unreachable
        #repeated
        const _: () = {
            use #runtime::__private as __asm;
            use __asm::{NoHash as _, NoValue as _};
            #constructor
            #implementation
            #snapshot
            #names
        };
    }
}
