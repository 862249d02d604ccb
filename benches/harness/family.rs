//! A parent that starts many children by links, and gathers their results.

use asm_durable::Machines;
use asm_runtime::{LinkError, Route, asm};
use tokio::runtime::Runtime;

use crate::shop::new_id;

asm! {
    #[asm(snapshot)]
    pub machine Child {
        static item: u32;
        process main: u32 { item % 2 }
    }
}

asm! {
    #[asm(snapshot)]
    pub machine Parent {
        static name: String;
        static width: u32;
        link child(item: u32): Result<u32, LinkError> = Route::run(format!("{name}/{item}"), Child::new(item));
        process main: u32 { join_all(0..width, |item| child(item)).await.into_iter().flatten().sum() }
    }
}

/// Says whether every result has come.
pub fn raise(runtime: &Runtime, parents: &Machines<Parent>, width: u32) -> bool {
    runtime.block_on(async {
        let id = new_id();
        parents.start(&id, Parent::new(id.clone(), width)).await.unwrap();
        parents.result(&id).await.unwrap() == width / 2
    })
}
