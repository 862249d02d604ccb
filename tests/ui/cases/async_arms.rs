use asm_runtime::asm;

asm! {
    machine Shapes {
        external a;
        process main {
            select { async { a.await; } => {} async { a.await; } => {} };
            select { async { a.await; } => {} late {} a => {} };
            select { async move { a.await; } => {} a => {} }
        }
    }
}

asm! {
    machine Jumps {
        external a;
        #[asm(droppable)]
        dynamic n: u32 = 0;
        process main {
            'outer: loop {
                select {
                    async {
                        if n == 0 { return; }
                        if n == 1 { break; }
                        loop { a.await; continue 'outer; }
                    } => {}
                    a => {}
                }
            }
        }
    }
}

asm! {
    #[asm(no_lost_replies)]
    machine Losses {
        external a;
        external price: u32;
        process fetch: u32 { price.await }
        process work { a.await; }
        process main {
            select {
                async {
                    fetch().await;
                    select { work() => {} a => {} }
                    join!(work(), price);
                } => {}
                a => {}
            }
        }
    }
}

asm! {
    machine Attempt {
        external a;
        process parse(text: String): Result<u32, std::num::ParseIntError> {
            select { n: u32 = async { a.await; text.parse::<u32>()? } => Ok(n), a => Ok(0) }
        }
        process main { let _ = parse("1".into()).await; }
    }
}

#[deny(deprecated)]
mod warnings {
    asm_runtime::asm! {
        pub machine Warnings {
            external a;
            external price: u32;
            process retry { loop { a.await; } }
            process main {
                select { async { price.await; } => {} a => {} }
                select { retry() => {} a => {} }
                select { retry() => {} late {} a => {} }
            }
        }
    }
}

fn main() {}
