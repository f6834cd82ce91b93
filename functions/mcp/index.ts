// An MCP server over the notes table. Row Level Security holds for its tools as
// it does for the app.
import {
  type CallToolResult,
  createMcpHandler,
  McpServer,
} from "npm:@modelcontextprotocol/server@2.6.0";
import { z } from "npm:zod@4.6.7";
import { type Client, guard } from "../../shared/lean.ts";
import { mcp } from "../../shared/mcp.ts";

export default {
  // Each request gets a server of its own, so that no tool can hold another
  // caller's client.
  fetch: guard(
    { allow: mcp() },
    (request, { supabase }) =>
      createMcpHandler(() => notesServer(supabase)).fetch(request),
  ),
};

function notesServer(supabase: Client<unknown>): McpServer {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  server.registerTool("list_notes", {
    description: "Lists the 50 newest notes that the user may read.",
    annotations: { readOnlyHint: true },
  }, async () => {
    const { data } = await supabase
      .from("notes")
      .select("id, body, is_public")
      .order("id", { ascending: false })
      .limit(50)
      .throwOnError();
    return asText(data);
  });
  server.registerTool("add_note", {
    description: "Saves a private note for the user.",
    inputSchema: z.object({ body: z.string().min(1).max(2000) }),
  }, async ({ body }) => {
    const { data } = await supabase
      .from("notes")
      .insert({ body })
      .select("id, body, is_public")
      .single()
      .throwOnError();
    return asText(data);
  });
  return server;
}

function asText(value: unknown): CallToolResult {
  return { content: [{ type: "text", text: JSON.stringify(value) }] };
}
