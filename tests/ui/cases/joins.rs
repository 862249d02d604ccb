use asm_runtime::asm;

asm! {
    machine Joins {
        dynamic is_open: bool = false;
        external a;
        external ask(n: u32): u32;
        process main {
            join!(a, until(is_open));
            join!(a, 5);
            join!(a, async { a.await; });
            join!(a, join_all(0..2, |n| ask(n)));
            select { join!(a, ask(1)) => {} a => {} }
            join_all((0..2).map(|n| ask(n))).await;
            join_all(0..2, |n| { let m = n + 1; ask(m) }).await;
            join_all(0..2, |n| ask(ask(n).await)).await;
            forall n in 0..2 { join!(a, ask(n)); }
        }
    }
}

fn main() {}
