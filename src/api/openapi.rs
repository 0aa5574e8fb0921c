//! The control socket's description in OpenAPI 3.1.
//!
//! aide draws the description from the routes. It learns each operation's parameters from the
//! handler's [`Query`], and its answers from the handler's return type.

use aide::axum::ApiRouter;
use aide::generate::{self, GenContext};
use aide::openapi::{
    MediaType, OpenApi, Operation, ReferenceOr, Response, SchemaObject, StatusCode,
};
use aide::operation::{ParamLocation, add_parameters, parameters_from_schema};
use aide::transform::TransformOperation;
use aide::{OperationInput, OperationOutput};
use axum::response::NoContent;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;

use super::answers::{Array, CHANGED, Changed, Lines, Text};
use super::problem::{Problem, Query};
use crate::router::Handle;

/// A function that builds routes. aide gathers their schemas in a thread-local while it runs.
type Routes = fn() -> ApiRouter<Handle>;

/// Builds the routes without keeping any of their schemas in memory.
pub fn undescribed(routes: Routes) -> axum::Router<Handle> {
    generate::infer_responses(false);
    let router = routes().into();
    generate::reset_context();
    router
}

pub fn describe(routes: Routes) -> OpenApi {
    let settings = SchemaSettings::draft2020_12().for_serialize();
    let settings = settings.with(|s| s.definitions_path = "#/components/schemas/".into());
    generate::in_context(|context| context.schema = settings.into_generator());
    generate::strip_query_null_types(false);
    let refusal = Response {
        description: "The request was refused".into(),
        content: [generate::in_context(|context| {
            content::<Problem>(context, JSON)
        })]
        .into(),
        ..Response::default()
    };
    let mut api = OpenApi::default();
    api.info.title = "lsrd's control socket".into();
    api.info.version = env!("CARGO_PKG_VERSION").into();
    let responses = &mut api.components.get_or_insert_default().responses;
    responses.insert("Refusal".into(), ReferenceOr::Item(refusal));
    _ = routes().finish_api(&mut api);
    api
}

/// Gives an operation its ID and its summary, and says that it may be refused.
pub fn about(
    id: &'static str,
    summary: &'static str,
) -> impl FnOnce(TransformOperation) -> TransformOperation {
    move |mut operation| {
        let responses = operation.inner_mut().responses.get_or_insert_default();
        responses.default = Some(ReferenceOr::ref_("#/components/responses/Refusal"));
        for response in responses
            .responses
            .values_mut()
            .flat_map(ReferenceOr::as_item_mut)
        {
            let has_body = !response.content.is_empty();
            response.description = if has_body { summary } else { "Done" }.into();
        }
        operation.id(id).summary(summary)
    }
}

impl<T: JsonSchema> OperationInput for Query<T> {
    /// The generator of `context` describes what is serialized, so a query needs another one.
    fn operation_input(context: &mut GenContext, operation: &mut Operation) {
        let settings = SchemaSettings::draft2020_12().with(|s| s.inline_subschemas = true);
        let schema = settings.into_generator().into_root_schema_for::<T>();
        let parameters = parameters_from_schema(context, schema, ParamLocation::Query);
        add_parameters(context, operation, parameters);
    }
}

/// [`about`] adds the refusal to every operation.
impl OperationOutput for Problem {
    type Inner = Self;
}

impl OperationOutput for Changed {
    type Inner = ();

    fn inferred_responses(
        context: &mut GenContext,
        operation: &mut Operation,
    ) -> Vec<(Option<StatusCode>, Response)> {
        let note = format!("The answer's header {CHANGED} is false if nothing had to change.");
        operation.description = Some(note);
        NoContent::inferred_responses(context, operation)
    }
}

const JSON: &str = "application/json";

fn content<T: JsonSchema>(context: &mut GenContext, media_type: &str) -> (String, MediaType) {
    let schema = Some(SchemaObject {
        json_schema: context.schema.subschema_for::<T>(),
        example: None,
        external_docs: None,
    });
    (
        media_type.into(),
        MediaType {
            schema,
            ..MediaType::default()
        },
    )
}

/// Describes each kind of answer by its media type and its schema. The answer is added to the
/// operation's response, and not returned, so that one response can have several media types.
macro_rules! describe_answers {
    ($($answer:ident $(<$item:ident>)?: $media_type:expr, $schema:ty;)*) => {$(
        impl$(<$item: JsonSchema>)? OperationOutput for $answer$(<$item>)? {
            type Inner = $schema;

            fn inferred_responses(
                context: &mut GenContext,
                operation: &mut Operation,
            ) -> Vec<(Option<StatusCode>, Response)> {
                let responses = &mut operation.responses.get_or_insert_default().responses;
                let empty = ReferenceOr::Item(Response::default());
                let success = responses.entry(StatusCode::Code(200)).or_insert(empty);
                if let ReferenceOr::Item(success) = success {
                    success.content.extend([content::<$schema>(context, $media_type)]);
                }
                Vec::new()
            }
        }
    )*};
}

describe_answers! {
    Array<T>: JSON, Vec<T>;
    Lines<T>: "application/x-ndjson", T;
    Text: "text/plain", String;
}
