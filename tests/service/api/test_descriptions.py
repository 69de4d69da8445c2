"""/docs says what every route, parameter and field is. A field's description is the docstring under it."""


def test_everything_in_the_schema_has_a_description(api):
    schema = api.json("/openapi.json")
    routes = {f"{verb} {path}": route for path, verbs in schema["paths"].items() for verb, route in verbs.items()}
    parameters = {
        f"{name}: {one['name']}": one for name, route in routes.items() for one in route.get("parameters", ())
    }
    fields = {
        f"{name}.{key}": field
        for name, document in schema["components"]["schemas"].items()
        for key, field in document.get("properties", {}).items()
    }
    assert "Alert.kind" in fields and "get /v1/alerts: since" in parameters
    assert [name for name, part in (routes | parameters | fields).items() if not part.get("description")] == []
