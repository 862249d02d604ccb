//! The checked core to Rust.
//!
//! Only the public types land in the user's scope. The rest stands in an unnamed constant,
//! where `__asm` is the runtime's private module.

mod attributes;
mod basics;
mod body;
mod context;
mod enums;
mod generics;
mod locations;
mod names;
mod program;
mod queries;
mod service;
mod snapshot;
mod state;
mod updates;

use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::Analysis;
use crate::model::Program;
use context::Context;

pub fn generate(program: &Program, analysis: &Analysis) -> TokenStream {
    let generics = generics::with_value_bounds(program);
    let context = Context { program, analysis, generics: &generics };
    let (state, constructor) = (context.state_type(), context.constructor());
    let (enums, implementation, names) =
        (context.query_and_reply_types(), context.implementation(), context.names());
    let (inherited, runtime) = (context.inherited_attributes(), &program.header.options.runtime);
    let (service, snapshot) = (context.service(), context.snapshot());
    let unreachable = program
        .diverges
        .then(|| quote!(#[allow(unreachable_code, clippy::diverging_sub_expression)]));
    quote! {
        #state
        #enums
        #service
        #inherited
        #unreachable
        const _: () = {
            use #runtime::__private::{self as __asm, NoHash as _, NoValue as _};
            #constructor
            #implementation
            #snapshot
            #names
        };
    }
}
