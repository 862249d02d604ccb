use asm_runtime::{LinkError, Route, asm};

asm! {
    machine Child {
        on count: u32 { 1 }
        on stop { halt := true; }
    }
}

asm! {
    machine Forms {
        dynamic name: String = String::new();
        external ask: String;
        link bare: Result<u32, LinkError>;
        link sure: u32 = Route::call("a", ChildEvent::count());
        link changing = Route::send::<Child>(&name, ChildEvent::Stop);
        link asking = Route::send::<Child>(ask, ChildEvent::Stop);
        process main { sure.await; changing.await; asking.await; }
    }
}

asm! {
    machine Types {
        link other: Result<bool, LinkError> = Route::call("a", ChildEvent::count());
        link endless = Route::run("a", Child::new());
        link stranger = Route::call("a", ChildEvent::count()).or_start(Types::new());
        process main { let _ = (other.await, endless.await, stranger.await); }
    }
}

fn main() {}
