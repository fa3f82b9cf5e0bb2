// The surface of a sphere of radius 0.5 about the origin, in curved triangles.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 0.5};

Physical Surface("surface", 1) = {1};
Mesh.MeshSizeMax = 0.1;
Mesh.ElementOrder = 2;
