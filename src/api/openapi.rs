//! The control socket's description in OpenAPI 3.1, drawn from the types that its handlers use.

use axum::Json;
use axum::http::Method;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::bindings::BindingQuery;
use super::echo::{PING_PATH, TRACE_PATH};
use super::events::EventQuery;
use super::explain::ExplainQuery;
use super::lsps::Lsp;
use super::neighbor::{Named, Neighbor, NeighborDetail};
use super::problem::Problem;
use super::routes::{Selection, Topic, WATCH_PATH};
use super::{reload, static_routes, stop};
use crate::echo::{PingPlan, Report, TracePlan};
use crate::events::Event;
use crate::explain::Explanation;
use crate::lsp::{BindingView, RegistryView};
use crate::peer::{AdjacencyView, InterfaceView, NeighborView};
use crate::router::Reloaded;
use crate::switch::{Change, EntryView};

pub const PATH: &str = "/v1/openapi.json";

/// A JSON object whose keys are described elsewhere.
type Object = Map<String, Value>;

/// Tests hold this table against the routes.
#[rustfmt::skip]
fn operations() -> Vec<Operation> {
    let [get, put, post, delete] = [Method::GET, Method::PUT, Method::POST, Method::DELETE]
        .map(|method| move |path, id, summary| Operation::new(method.clone(), path, id, summary));
    vec![
        get(Topic::Neighbors.path(), "listNeighbors", "Peers and their sessions")
            .json::<Vec<NeighborView>>(),
        delete(Topic::Neighbors.path(), "clearNeighbor", "Reset the sessions with one LSR")
            .query::<Neighbor>(),
        get(Topic::Neighbor.path(), "getNeighbor", "One peer's sessions, in detail")
            .query::<Named>().json::<Vec<NeighborDetail>>(),
        get(Topic::Explain.path(), "explain", "Why an LSP or a session is, or is not, up")
            .query::<ExplainQuery>().json::<Explanation>(),
        get(Topic::Discovery.path(), "listAdjacencies", "Hello adjacencies")
            .json::<Vec<AdjacencyView>>(),
        get(Topic::Interfaces.path(), "listInterfaces", "Interfaces that are configured for LDP")
            .json::<Vec<InterfaceView>>(),
        get(Topic::Bindings.path(), "listBindings", "Labels given to peers and received from them")
            .query::<BindingQuery>().json::<Vec<BindingView>>(),
        get(Topic::Lsps.path(), "listLsps", "Each FEC's registry and control blocks")
            .query::<Selection>().json::<Vec<RegistryView>>(),
        put(Topic::Lsps.path(), "addLsp", "Start an LSP here").query::<Lsp>(),
        delete(Topic::Lsps.path(), "removeLsp", "End an LSP that starts here").query::<Lsp>(),
        put(static_routes::PATH, "addRoute", "Set a static route")
            .query::<static_routes::Addition>(),
        delete(static_routes::PATH, "removeRoute", "Remove a static route")
            .query::<static_routes::Removal>(),
        get(Topic::Switch.path(), "listSwitch", "The VC table")
            .query::<Selection>().json::<Vec<EntryView>>(),
        get(WATCH_PATH, "watchSwitch", "The VC table, and then its changes, one to a line")
            .lines::<Change>(),
        get(Topic::Events.path(), "listEvents", "Recent events; if followed, one to a line without end")
            .query::<EventQuery>().json::<Vec<Event>>().lines::<Event>(),
        get(Topic::Config.path(), "getConfig", "The configuration in force, in the file's keys, without passwords")
            .json::<Object>(),
        post(reload::PATH, "reload", "Read the file again, and apply all of it or none")
            .query::<reload::ReloadQuery>().json::<Reloaded>(),
        post(stop::PATH, "stop", "Stop the daemon; with flush, leave no entries and no state behind")
            .query::<stop::StopQuery>(),
        post(PING_PATH, "ping", "Send echo requests down an LSP; what becomes of each, one to a line")
            .query::<PingPlan>().lines::<Report>(),
        post(TRACE_PATH, "traceroute", "Ask each hop of an LSP; their answers, one to a line")
            .query::<TracePlan>().lines::<Report>(),
        get(PATH, "getDescription", "This description").json::<Object>(),
        get("/metrics", "getMetrics", "Metrics in Prometheus's format").text(),
        get("/healthz", "getHealth", "Whether the actors answer").text(),
    ]
}

type SchemaOf = fn(&mut SchemaGenerator) -> schemars::Schema;

struct Operation {
    method: Method,
    path: &'static str,
    id: &'static str,
    summary: &'static str,
    parameters: Vec<Value>,
    /// By media type. With none, success is 204.
    answers: Vec<(&'static str, SchemaOf)>,
}

impl Operation {
    fn new(method: Method, path: &'static str, id: &'static str, summary: &'static str) -> Self {
        let (parameters, answers) = Default::default();
        Self {
            method,
            path,
            id,
            summary,
            parameters,
            answers,
        }
    }

    /// A parameter for each field of `T`.
    fn query<T: JsonSchema>(self) -> Self {
        let settings = SchemaSettings::draft2020_12().with(|s| s.inline_subschemas = true);
        let query = settings
            .into_generator()
            .into_root_schema_for::<T>()
            .to_value();
        let required = query["required"].as_array();
        let parameter = |(name, schema): (&String, &Value)| {
            let required = required.is_some_and(|names| names.contains(&json!(name)));
            json!({ "name": name, "in": "query", "required": required, "schema": schema })
        };
        let fields = query["properties"].as_object().into_iter().flatten();
        let parameters = fields.map(parameter).collect();
        Self { parameters, ..self }
    }

    fn json<T: JsonSchema>(self) -> Self {
        self.answer::<T>("application/json")
    }

    /// `T` is what one line holds.
    fn lines<T: JsonSchema>(self) -> Self {
        self.answer::<T>("application/x-ndjson")
    }

    fn text(self) -> Self {
        self.answer::<String>("text/plain")
    }

    fn answer<T: JsonSchema>(mut self, media_type: &'static str) -> Self {
        self.answers
            .push((media_type, SchemaGenerator::subschema_for::<T>));
        self
    }

    fn describe(&self, schemas: &mut SchemaGenerator) -> Value {
        let mut responses = json!({ "default": { "$ref": "#/components/responses/Refusal" } });
        if self.answers.is_empty() {
            responses["204"] = json!({ "description": "Done" });
        }
        for (media_type, schema) in &self.answers {
            responses["200"]["description"] = json!(self.summary);
            responses["200"]["content"][media_type] = json!({ "schema": schema(schemas) });
        }
        json!({
            "operationId": self.id,
            "summary": self.summary,
            "parameters": self.parameters,
            "responses": responses,
        })
    }
}

pub async fn description() -> Json<Value> {
    let settings = SchemaSettings::draft2020_12().for_serialize();
    let settings = settings.with(|s| s.definitions_path = "/components/schemas".into());
    let mut schemas = settings.into_generator();
    let mut paths = json!({});
    for operation in operations() {
        let method = operation.method.as_str().to_lowercase();
        paths[operation.path][method] = operation.describe(&mut schemas);
    }
    let refusal = json!({
        "description": "The request was refused",
        "content": { "application/json": { "schema": schemas.subschema_for::<Problem>() } },
    });
    Json(json!({
        "openapi": "3.1.0",
        "info": { "title": "lsrd's control socket", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "components": {
            "schemas": schemas.take_definitions(true),
            "responses": { "Refusal": refusal },
        },
    }))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    /// axum lists a router's paths only in its debug output. The tests of the commands compare
    /// each path's methods.
    #[test]
    fn the_paths_described_are_the_paths_routed() {
        let router = format!("{:?}", crate::api::routes::control());
        let is_ours = |text: &&str| text.starts_with('/') && *text != "/" && !text.contains("{*");
        let routed = BTreeSet::from_iter(router.split('"').filter(is_ours));
        let described = super::operations().into_iter().map(|each| each.path);
        assert_eq!(routed, described.collect());
    }
}
