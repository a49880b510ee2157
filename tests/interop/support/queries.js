// Writes an operation for a root field from its schema alone.
import { getNamedType, isAbstractType, isEnumType, isInputObjectType, isLeafType, isListType, isNonNullType, isRequiredArgument, isRequiredInputField } from "graphql";

const SCALARS = { Int: "1", UInt32: "1", Float: "1.5", Boolean: "true", Bytes: '"AQID"', JSON: "{}", DateTime: '"2024-05-01T12:00:00Z"', Duration: '"1s"' };

/** A value of `type`, with what it requires and one thing more, since an update must change something. */
function literal(type) {
  if (isNonNullType(type)) return literal(type.ofType);
  if (isListType(type)) return `[${literal(type.ofType)}]`;
  if (isEnumType(type)) return type.getValues().at(-1).name;
  if (!isInputObjectType(type)) return SCALARS[type.name] ?? '"1"';
  const all = Object.values(type.getFields());
  const isSimple = (type) => isLeafType(type) || /Entry/.test(type.name);
  const oneMore = all.filter((field) => !isRequiredInputField(field) && isSimple(getNamedType(field.type))).slice(-1);
  const fields = type.isOneOf ? all.slice(0, 1) : [...all.filter(isRequiredInputField), ...oneMore];
  return `{ ${fields.map(({ name, type }) => `${name}: ${literal(type)}`).join(", ")} }`;
}

/** `field` with the arguments that it needs, and with all that it has down to `depth` levels. */
export function selection(schema, field, depth, alias = "") {
  const isNeeded = (argument) => isRequiredArgument(argument) || (/update/i.test(field.name) && isInputObjectType(argument.type));
  const given = field.args.filter(isNeeded).map(({ name, type }) => `${name}: ${literal(type)}`);
  const [head, type] = [`${alias}${field.name}${given.length ? `(${given.join(", ")})` : ""}`, getNamedType(field.type)];
  if (isLeafType(type)) return head;
  if (depth === 0) return "";
  const inside = (object, prefix) => Object.values(object.getFields()).map((own) => selection(schema, own, depth - 1, prefix && `${prefix}_${own.name}: `));
  const fields = isAbstractType(type) ? schema.getPossibleTypes(type).map((object) => `... on ${object} { __typename ${inside(object, object.name).join(" ")} }`) : inside(type, "");
  return `${head} { __typename ${fields.join(" ")} }`;
}
