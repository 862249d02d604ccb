//! A program that has moved its declarations into a module takes over with no upgrade.

use super::*;

mod written_out {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Post {
            dynamic first_answer: Option<String>;
            external first_ask(how: String): String;
            on first_begin(how: String) { first_answer := first_ask(how).await; }
        }
    }
}

mod modular {
    asm_runtime::asm! {
        module Errand(type Text) {
            dynamic answer: Option<Text>;
            external ask(how: Text): Text;
            on begin(how: Text) { answer := ask(how).await; }
        }
    }
    asm_runtime::asm! { #[asm(service, snapshot)] pub machine Post { use Errand(String) as first; } }
}

impl written_out::PostService for Clerk {
    async fn first_ask(&self, ticket: Ticket, how: String) -> String {
        self.ask(ticket, how).await
    }
}

impl modular::PostService for Clerk {
    async fn first_ask(&self, ticket: Ticket, how: String) -> String {
        self.ask(ticket, how).await
    }
}

on_both! {
    async fn a_module_goes_on_where_its_text_written_out_has_paused(site) {
        let clerk = Clerk::default();
        let (host, posts) = site.host::<written_out::Post>(clerk.clone()).await;
        posts.start("a", written_out::Post::new()).await.unwrap();
        posts.send("a", written_out::PostEvent::FirstBegin("stuck".into())).await.unwrap();
        clerk.key(0).await;
        host.shutdown().await;

        let (_, posts) = site.host::<modular::Post>(clerk.clone()).await;
        let post = posts.wait_until("a", |post| post.first_answer.is_some()).await.unwrap();
        assert_eq!(post.first_answer.as_deref(), Some("stuck"));
        assert_eq!(clerk.key(0).await, clerk.key(1).await);
    }
}
